"""BENU on Apache Spark. Needs the `spark` extra."""

from benu_core.spark._find import find

__all__ = ["find"]

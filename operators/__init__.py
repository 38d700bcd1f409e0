"""BENU's provider for Airflow 3."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

if _TYPE_CHECKING:
    from benu_airflow._hook import BenuHook
    from benu_airflow._load import BenuLoadOperator
    from benu_airflow._search import BenuEnumerateOperator, BenuMergeOperator, BenuPlanOperator
    from benu_airflow._sensor import BenuUpdatesSensor
    from benu_airflow._stream import BenuStageOperator, BenuStepOperator

__all__ = [
    "BenuEnumerateOperator",
    "BenuHook",
    "BenuLoadOperator",
    "BenuMergeOperator",
    "BenuPlanOperator",
    "BenuStageOperator",
    "BenuStepOperator",
    "BenuUpdatesSensor",
]

# Imported on first use: Airflow loads a provider's package while it is still configuring itself.
_MODULES = {
    "BenuEnumerateOperator": "_search",
    "BenuHook": "_hook",
    "BenuLoadOperator": "_load",
    "BenuMergeOperator": "_search",
    "BenuPlanOperator": "_search",
    "BenuStageOperator": "_stream",
    "BenuStepOperator": "_stream",
    "BenuUpdatesSensor": "_sensor",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(_import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)

"""Carrying a DataFrame's columns through a store, which knows five kinds, and back again."""

from __future__ import annotations

from typing import Any

_KINDS = {
    **dict.fromkeys(("byte", "short", "integer", "long"), "int"),
    **dict.fromkeys(("float", "double"), "float"),
    **dict.fromkeys(("timestamp", "timestamp_ntz", "date"), "time"),
    **dict.fromkeys(("string", "varchar", "char"), "text"),
    "boolean": "bool",
}
_MICROSECONDS = "yyyy-MM-dd'T'HH:mm:ss.SSSSSS"
_JSON = {"timestampFormat": f"{_MICROSECONDS}XXXXX", "timestampNTZFormat": _MICROSECONDS}
_DAY = 86_400_000_000
_EPOCH = "TIMESTAMP_NTZ'1970-01-01 00:00:00'"


def column(name: str) -> Any:
    """The column of exactly this name, dots and all."""
    from pyspark.sql import functions as f

    return f.col("`" + name.replace("`", "``") + "`")


def kind_of(data_type: Any) -> str | None:
    """The kind that holds this Spark type without loss, if one does."""
    return _KINDS.get(data_type.typeName())


def to_kind(value: Any, data_type: Any) -> Any:
    """The value as its kind, with times in microseconds. A type without a kind becomes JSON."""
    from pyspark.sql import functions as f

    match data_type.typeName():
        case "timestamp":
            return f.unix_micros(value)
        case "timestamp_ntz":
            return f.timestamp_diff("MICROSECOND", f.expr(_EPOCH), value)
        case "date":
            return f.unix_date(value).cast("long") * _DAY
    types = {"int": "long", "float": "double", "text": "string", "bool": "boolean"}
    if kind := kind_of(data_type):
        return value.cast(types[kind])
    return f.to_json(f.struct(value.alias("value")), _JSON)


def from_kind(value: Any, data_type: Any) -> Any:
    """The inverse of `to_kind`."""
    from pyspark.sql import functions as f
    from pyspark.sql.types import StructField, StructType

    match data_type.typeName():
        case "timestamp":
            return f.timestamp_micros(value)
        case "timestamp_ntz":
            return f.timestamp_add("MICROSECOND", value, f.expr(_EPOCH))
        case "date":
            return f.date_from_unix_date(f.call_function("div", value, f.lit(_DAY)).cast("int"))
    if kind_of(data_type):
        return value.cast(data_type)
    return f.from_json(value, StructType([StructField("value", data_type)]), _JSON)["value"]

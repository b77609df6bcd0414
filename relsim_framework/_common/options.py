"""Fields that check themselves, so that validation, help and docs have one source."""

import math
import numbers
import operator
import typing
from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

from relsim_framework._common.errors import InputError, suggest

T = TypeVar("T")

_LIMITS = {
    "ge": (operator.ge, "at least"),
    "gt": (operator.gt, "above"),
    "le": (operator.le, "at most"),
    "lt": (operator.lt, "below"),
}
_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}


def option(default: Any = attrs.NOTHING, help: str = "", **limits: float) -> Any:
    """Declare a field of an attrs class that is checked against its annotation.

    `limits` are any of `ge`, `gt`, `le` and `lt`; they apply to every number in the value.
    """
    bounds = [(*_LIMITS[name], limit) for name, limit in limits.items()]

    def convert(value: Any, owner: Any, field: Any) -> Any:
        kind = field.type
        if isinstance(kind, str):
            kind = typing.get_type_hints(type(owner))[field.name]
        try:
            return _convert(value, kind, bounds)
        except InputError as error:
            who = f"{type(owner).__name__.lower()} {owner.id}: " if hasattr(owner, "id") else ""
            raise InputError(f"{who}{field.name} {error}") from None

    converter: Any = attrs.Converter(convert, takes_self=True, takes_field=True)
    if isinstance(default, dict):
        default = attrs.Factory(default.copy)
    return attrs.field(default=default, converter=converter, metadata={"help": help})


def from_table(cls: type[T], table: Mapping[str, Any]) -> T:
    """Build an attrs class from a study's table. An unknown or missing key is an error."""
    fields = option_fields(cls)
    for key in table:
        if key not in fields:
            raise InputError(f"unknown option '{key}'. {suggest(key, fields)}")
    for name, field in fields.items():
        if field.default is attrs.NOTHING and name not in table:
            raise InputError(f"the option '{name}' is needed. {field.metadata.get('help', '')}")
    try:
        return cls(**table)
    except ValueError as error:  # attrs' own validators raise these
        raise InputError(str(error.args[0])) from None


def option_fields(cls: type) -> "dict[str, attrs.Attribute[Any]]":
    """Return the options that a class takes, by name."""
    return {f.name: f for f in attrs.fields(cls) if f.init} if attrs.has(cls) else {}


def describe_type(kind: Any) -> str:
    """Say in words what values an annotation allows."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        return " or ".join(describe_type(each) for each in arguments if each is not NoneType)
    if origin is Literal:
        return " or ".join(repr(each) for each in arguments)
    if origin is tuple:
        return f"a list, each item {describe_type(arguments[0])}"
    if origin in (dict, Mapping):
        return f"a table, each value {describe_type(arguments[1])}"
    return _WORDS.get(kind) or f"a {getattr(origin or kind, '__name__', kind)}"


class _WrongTypeError(InputError):
    def __init__(self, value: Any, kind: Any) -> None:
        super().__init__(f"must be {describe_type(kind)}, not {value!r:.60}.")


def _convert(value: Any, kind: Any, bounds: list[Any]) -> Any:
    if kind is Any:
        return value
    if kind in (float, int):
        return _number(value, kind, bounds)
    if kind is str and isinstance(value, str | numbers.Integral) and not isinstance(value, bool):
        return str(value).strip()
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (UnionType, typing.Union):
        return _first_that_fits(value, kind, bounds)
    if origin is Literal:
        for choice in arguments:
            if str(choice).lower() == str(value).strip().lower():
                return choice
    elif origin is tuple:
        if value is not None:
            items = value if isinstance(value, list | tuple | np.ndarray) else [value]
            return tuple(_convert(item, arguments[0], bounds) for item in items)
    elif origin in (dict, Mapping):
        if isinstance(value, Mapping):
            return {str(key): _convert(item, arguments[1], bounds) for key, item in value.items()}
    elif isinstance(value, origin or kind):
        return value
    raise _WrongTypeError(value, kind)


def _first_that_fits(value: Any, union: Any, bounds: list[Any]) -> Any:
    kinds = typing.get_args(union)
    if value is None and NoneType in kinds:
        return None
    for kind in kinds:
        try:
            return _convert(value, kind, bounds)
        except _WrongTypeError:
            continue
    raise _WrongTypeError(value, union)


def _number(value: Any, kind: type, bounds: list[Any]) -> Any:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise _WrongTypeError(value, kind)
    if not -1e300 < typing.cast("float", value) < 1e300:
        raise InputError(f"must be a finite number, not {value!s:.60}.")
    if kind is int and value != math.floor(value):
        raise _WrongTypeError(value, kind)
    for holds, words, limit in bounds:
        if not holds(value, limit):
            raise InputError(f"must be {words} {limit:g}, not {float(value):g}.")
    return kind(value)

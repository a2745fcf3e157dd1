"""A public function's arguments: listing them all in its signature, and refusing those of the wrong kind."""

import inspect
import numbers
import types
import typing
from collections.abc import Callable, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from receiver.errors import InputError
from receiver.options import BY_KEYWORDS, Declaration

_Parameters = ParamSpec("_Parameters")
_Result = TypeVar("_Result")


def _fits(value: object, kind: object) -> bool:
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, part) for part in parts)
    if origin is tuple:
        items = list(value) if isinstance(value, Iterable) and not isinstance(value, str | bytes) else []
        return len(items) == len(parts) and all(map(_fits, items, parts))
    if origin is Iterable:  # a lone name would be read letter by letter
        return isinstance(value, Iterable) and not isinstance(value, str | bytes)
    if kind is float:
        return isinstance(value, numbers.Real) or (hasattr(value, "__float__") and getattr(value, "shape", 0) == ())
    if kind is int:
        return isinstance(value, numbers.Integral)
    if kind is bool:
        return isinstance(value, numbers.Integral) or type(value).__name__ == "bool"
    return isinstance(value, typing.cast(type, origin or kind))


def _name(kind: object) -> str:
    if typing.get_origin(kind) in (types.UnionType, typing.Union):
        return " or ".join(map(_name, typing.get_args(kind)))
    words = {type(None): "None", float: "a number", int: "a whole number", str: "text", bool: "True or False"}
    words |= {tuple: "a pair of numbers", Iterable: "a list", typing.cast(type, Callable): "a function"}
    plain = typing.cast(type, typing.get_origin(kind) or kind)
    return words.get(plain) or f"a {plain.__name__}"


def spelt_out(function: Callable[..., object], options: Iterable[Declaration]) -> inspect.Signature:
    """The function's signature, with a keyword for each option in the place of its `**options`."""
    signature = inspect.signature(function)
    own = [item for item in signature.parameters.values() if item.kind is not item.VAR_KEYWORD]
    added = [
        inspect.Parameter(
            option.keyword, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=option.kind
        )
        for option in options
    ]
    return signature.replace(parameters=own + added)


def checked_arguments(function: Callable[_Parameters, _Result]) -> Callable[_Parameters, _Result]:
    """The keywords behind `**options: Unpack[...]` are checked like the others, and `help` lists them."""
    unpacked = typing.get_args(function.__annotations__.get("options"))
    signature = spelt_out(function, BY_KEYWORDS[unpacked[0]] if unpacked else ())

    @wraps(function)
    def checking(*arguments: _Parameters.args, **keywords: _Parameters.kwargs) -> _Result:
        for name, value in signature.bind(*arguments, **keywords).arguments.items():
            if not _fits(value, kind := signature.parameters[name].annotation):
                raise InputError(f"{name} must be {_name(kind)}, not {value!r:.60}", option=name)
        return function(*arguments, **keywords)

    vars(checking)["__signature__"] = signature
    return checking

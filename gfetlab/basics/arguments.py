"""What the public functions take, and a clear error for an argument of another type."""

import collections.abc
import functools
import inspect
import numbers
from collections.abc import Callable, Mapping
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from gfetlab.errors import InputError

Name = str | PathLike[str]
NumberOrText = float | str
"""A number in SI units, or a text such as "50 mV"."""
FileOrTable = Name | Mapping[str, Any]
"""A TOML file, or what it would hold."""

_VALUES_TRIED = 1000
_WORDS = {
    str: "a text",
    PathLike: "a path",
    Mapping: "a dictionary",
    int: "a whole number",
    float: "a number",
    bool: "True or False",
    collections.abc.Callable: "a function",
}


def _choices(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _is_list(kind: Any) -> bool:
    return kind in (tuple, list, collections.abc.Sequence, collections.abc.Iterable)


def _fits(value: object, hint: Any) -> bool:
    """Tell whether a value suits a hint. NumPy's numbers are numbers, and any list is a tuple."""
    kind = get_origin(hint) or hint
    if _is_list(kind):
        return isinstance(value, collections.abc.Iterable) and not isinstance(value, str | Mapping)
    if kind in (int, bool):
        return hasattr(value, "__index__") or (kind is bool and hasattr(value, "dtype"))
    if kind is float:
        return isinstance(value, numbers.Real) or hasattr(value, "__float__")
    return not isinstance(kind, type) or kind is Any or isinstance(value, kind)


def _is_numbers(value: Any) -> bool:
    try:
        for each in np.ravel(value)[:_VALUES_TRIED]:
            float(each)
    except (TypeError, ValueError):
        return False
    return True


def check_type(name: str, value: object, hint: Any) -> None:
    if hint in (ArrayLike, ArrayLike | None):
        if _is_numbers(value) or (value is None and hint != ArrayLike):
            return
        hint = float | list
    elif any(_fits(value, each) for each in _choices(hint)):
        return
    kinds = [get_origin(each) or each for each in _choices(hint) if each is not NoneType]
    words = ["a list" if _is_list(k) else _WORDS.get(k, f"a {k.__name__}") for k in kinds]
    given = "None" if value is None else f"the {type(value).__name__} {str(value)[:40]!r}"
    raise InputError(f"{name} must be {' or '.join(dict.fromkeys(words))}, not {given}.")


def with_checked_types(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, which first holds its arguments to their annotations."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Any:
        for name, given in signature.bind(*arguments, **keywords).arguments.items():
            parameter = signature.parameters[name]
            for value in given if parameter.kind is parameter.VAR_POSITIONAL else [given]:
                check_type(f"{function.__name__}: {name}", value, parameter.annotation)
        return function(*arguments, **keywords)

    return checked

"""The error that bad input raises, and the validators that word it."""

import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from numbers import Integral
from typing import Any, TypeVar, overload

T = TypeVar("T")


class DataError(ValueError):
    """A table, formula or option cannot be used. The message gives the cause and the way out.

    Examples
    --------
    >>> issubclass(DataError, ValueError)
    True
    """


def warn(message: str) -> None:
    """Warn of something in the user's table, and point at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("missbma."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def listing(names: Iterable[object], limit: int = 20) -> str:
    """Quote names for a message, counting those past `limit`."""
    quoted = [repr(name) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def unknown_name(what: str, name: object, valid: Iterable[object], where: str = "") -> DataError:
    """Build the error for a name that is not among `valid`, suggesting the closest ones."""
    names = [str(option) for option in valid]
    folded = {option.casefold(): option for option in names}
    close = [folded[match] for match in get_close_matches(str(name).casefold(), folded)]
    place = f" in {where}" if where else ""
    hint = f" Did you mean {' or '.join(map(repr, close))}?" if close else ""
    choices = f"Choose from {listing(names)}." if names else "There are none."
    return DataError(f"unknown {what} {name!r}{place}.{hint} {choices}")


def unknown_column(name: object, columns: Iterable[object], where: str = "") -> DataError:
    """Build the error for a column that the table lacks; `where` says who asked for it."""
    return unknown_name("column", name, columns, where)


def whole_number(name: str, value: Any, least: int = 1) -> int:
    """Refuse anything but an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DataError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


@overload
def choose(what: str, name: object, options: Mapping[str, T]) -> T: ...
@overload
def choose(what: str, name: object, options: Sequence[str]) -> str: ...
def choose(what: str, name: object, options: Mapping[str, Any] | Sequence[str]) -> Any:
    """Validate an option's name, and return its value in a mapping or else the name.

    Examples
    --------
    >>> choose("search", "mcmc", ["auto", "mcmc"]), choose("size", "small", {"small": 1})
    ('mcmc', 1)
    """
    if not isinstance(name, str) or name not in options:
        raise unknown_name(what, name, options)
    return options[name] if isinstance(options, Mapping) else name

"""What the caller asked for, and the wording that points back to a keyword and its flag."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from tvar_jax._errors import InputError


@dataclass(frozen=True)
class Request:
    """The keywords of `read` in one form each, and the warnings gathered on the way."""

    variable: str | None = None
    sheet: str | int | None = None
    missing_numbers: tuple[float, ...] = ()
    missing_words: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    select: Mapping[str, Any] = field(default_factory=dict)
    header: bool | None = None
    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time_axis: int | None = None
    stream: bool | None = None
    notes: list[str] = field(default_factory=list)


def option(keyword: str, value: Any = ...) -> str:
    """A setting as Python and the command spell it.

    >>> option("date_order", "dmy")
    "date_order='dmy' (--date-order dmy)"
    """
    flag = keyword.replace("_", "-")
    if value is ...:
        return f"{keyword}= (--{flag})"
    if isinstance(value, bool):
        return f"{keyword}={value} (--{'' if value else 'no-'}{flag})"
    text = shlex.quote(str(value))
    return f"{keyword}={value!r} (--{flag}{'=' if text.startswith('-') else ' '}{text})"


def listing(names: Iterable[Any], limit: int = 12) -> str:
    """The first few names, quoted."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def choose(keyword: str, wanted: str | None, names: Sequence[str], likely: Sequence[str]) -> str:
    """The name that was asked for, or else the only likely one."""
    if wanted is not None:
        close = [name for name in names if name.casefold() == wanted.strip("/").casefold()]
        if wanted in names or len(close) == 1:
            return wanted if wanted in names else close[0]
        raise InputError(
            f"there is no {keyword} {wanted!r}. Set {option(keyword)} to one of {listing(names)}."
        )
    if not likely:
        found = f", only {listing(names)}" if names else ""
        raise InputError(f"it has no {keyword} that holds numbers{found}. Export the data again.")
    if len(likely) > 1:
        raise InputError(
            f"several {keyword}s could be meant: {listing(likely)}. "
            f"Choose one, as in {option(keyword, likely[0])}."
        )
    return likely[0]

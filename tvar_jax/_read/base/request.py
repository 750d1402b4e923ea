"""What the caller asked for, and the wording that points back to a keyword and its flag."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from tvar_jax._support import InputError, naming

FILES = "file"  # the trial axis that makes each file a trial


class Absent(InputError):
    """A file lacks the variable that was asked for."""


@dataclass(frozen=True)
class Request:
    """The keywords of `read` in one form each, and the warnings gathered on the way."""

    variables: tuple[str, ...] = ()
    sheet: str | int | None = None
    table: str | int | None = None
    missing_numbers: tuple[float, ...] = ()
    missing_in: Mapping[str, list[float]] = field(default_factory=dict)  # by column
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
    trial_axis: str | None = None
    snapshots: bool | None = None
    duplicates: str | None = None
    stream: bool | None = None
    alone: bool = False  # whether it is for one file
    notes: list[str] = field(default_factory=list)

    @property
    def variable(self) -> str | None:
        """The variable, for a reader that takes one at a time."""
        return self.variables[0] if self.variables else None

    def without_variables(self) -> "Request":
        """The same request, with no variable named."""
        return replace(self, variables=())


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


def choose(keyword: str, wanted: str | None, names: Sequence[str], likely: Sequence[str]) -> str:
    """The name that was asked for, or else the only likely one."""
    if wanted is not None:
        close = [name for name in names if name.casefold() == wanted.strip("/").casefold()]
        if wanted in names or len(close) == 1:
            return wanted if wanted in names else close[0]
        raise Absent(
            f"there is no {keyword} {wanted!r}. Set {option(keyword)} to one of {naming(names)}."
        )
    if not likely:
        found = f", only {naming(names)}" if names else ""
        raise InputError(f"it has no {keyword} that holds numbers{found}. Export the data again.")
    if len(likely) > 1:
        raise InputError(
            f"several {keyword}s could be meant: {naming(likely)}. "
            f"Choose one, as in {option(keyword, likely[0])}"
            + (", or several to fit as one state." if keyword == "variable" else ".")
        )
    return likely[0]

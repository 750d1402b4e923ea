"""What the command says on standard error."""

import io
import re
import sys
from collections.abc import Callable
from typing import Any

from tvar_jax._support import InputError

_SETTINGS = "rank|order|sweeps|(?:cg_)?steps|dynamics|weights|t\\w+_axis|dtype|center|standardize"
_KEYWORD = re.compile(rf"""(?<![\w'"(-])({_SETTINGS})=(?:'(\w+)'|"(\w+)"|(-?\w+))""")
_FOR_PYTHON = re.compile(r" In Python, .*", re.DOTALL)  # Such advice ends a message.
_BOTH_WAYS = re.compile(
    r"""\b\w+=(?:'[^']*'|"[^"]*"|\{[^{}]*\}|[^\s(]*) \((--(?:'[^']*'|[^()'])*)\)"""
)
_OUT_OF_MEMORY = (
    "There is not enough memory for this. Lower --rank or --order, or use --dtype float32; "
    "netCDF, Zarr and .npy files can be read piece by piece with --stream."
)


def printable(text: str) -> str:
    """The text with a blank for each control character."""
    return "".join(char if char.isprintable() else " " for char in text)


def report(level: str, message: str) -> None:
    """Print one plain line. A file's own text may be in it, so control characters are not."""
    words = printable(with_flags(message)).split()
    print(f"tvar-jax: {level}: {' '.join(words)}", file=sys.stderr)


def with_flags(message: str) -> str:
    """The library's advice, such as dynamics='smooth', as it is typed here."""

    def flag(match: re.Match[str]) -> str:
        name, value = "--" + match[1].replace("_", "-"), match[2] or match[3] or match[4]
        if name in message or value == "False":
            return match[0]
        return name if value == "True" else f"{name} {value}"

    message = _KEYWORD.sub(flag, _FOR_PYTHON.sub("", message))
    message = _BOTH_WAYS.sub(r"\1", message).replace("fit.amplitudes", "amplitudes.csv")
    return re.sub(r"(?<= )(time|trial)_axis\b", r"--\1-axis", message)


def explain(error: Exception) -> str | None:
    """The message for an error that the user can put right, or None for a fault of ours."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        subject = f"{error.filename}: " if error.filename else ""
        return f"{subject}{error.strerror or error}."
    # XLA reports a failed allocation as a RuntimeError.
    exhausted = re.search("RESOURCE_EXHAUSTED|[Oo]ut of memory", str(error))
    return _OUT_OF_MEMORY if isinstance(error, MemoryError) or exhausted else None


def warning_printer() -> Callable[..., None]:
    """A `warnings.showwarning` that says each thing once, without file names or source lines."""
    said: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            report("warning", str(message))

    return show


def tolerate_any_text() -> None:
    """Let a label that the terminal's encoding lacks be printed as an escape, not end the run."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

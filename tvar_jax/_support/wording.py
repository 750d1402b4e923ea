"""Pieces of messages."""

from collections.abc import Iterable, Sequence
from typing import Any


def listing(items: Sequence[Any], limit: int = 3) -> str:
    """The first few items, and how many more there are."""
    shown = ", ".join(str(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit} more"


def quoted(label: Any) -> str:
    """A label as a message shows it: text in quotes, numbers bare."""
    return repr(str(label)) if isinstance(label, str) else str(label)


def naming(names: Iterable[Any], limit: int = 12) -> str:
    """The first few names, each in quotes."""
    return listing([repr(str(name)) for name in names], limit)

"""A column of written times."""

from __future__ import annotations

from typing import Any

from tvar_jax._read.base import Request, option
from tvar_jax._read.tables.cells import Coded, Column
from tvar_jax._support import InputError, pd
from tvar_jax._time import UnreadTime, from_text


def parse_times(column: Column, request: Request) -> pd.Index:
    """A column of text as dates, or as durations where it has times of day only."""
    cells: Any = column.cells
    codes, cells = (cells.codes, cells.distinct) if isinstance(cells, Coded) else (None, cells)
    try:
        return from_text(
            cells.astype(object), request.date_order, bool(request.timezone), codes=codes
        )
    except UnreadTime as unread:
        choices = " or ".join(option("date_order", order) for order in unread.orders)
        reasons = {
            "invalid": f"which is not a date like the others. Correct it, or set {option('time')}.",
            "no year": "which could lack its year. Write the dates with four-digit years.",
            "no zone": "without the time zone that other rows have. Add it.",
            "ambiguous": f"and the dates' spacing does not tell day from month. Set {choices}.",
        }
        if request.date_order:
            told = option("date_order", request.date_order)
            reasons["invalid"] = f"which is no date in the order of {told}."
        raise InputError(
            f"{column.cite(int(unread.rows.argmax()))}, {reasons[unread.fault]}"
        ) from None

"""The command's flags for reading, which mirror the keywords of `read` one for one."""

import argparse
from collections.abc import Container
from typing import Any

_KEYWORDS = (
    "variable",
    "sheet",
    "table",
    "missing",
    "time",
    "series",
    "drop",
    "select",
    "header",
    "date_order",
    "timezone",
    "decimal",
    "encoding",
    "snapshots",
    "duplicates",
    "stream",
)


def add_arguments(parser: argparse.ArgumentParser, taken: Container[str] = ()) -> None:
    """Add the reading flags to a parser, as one group, but for those whose names are `taken`."""
    group = parser.add_argument_group("reading the file")

    def add(flag: str, **details: Any) -> None:
        if flag not in taken:
            group.add_argument(flag, **details)

    add(
        "--variable",
        metavar="NAME",
        action="append",
        help="the variable to read, or the column of values in a long table; repeat to fit several "
        "as one state",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--table", metavar="NAME", help="one of several tables in a file, by number or title")
    add(
        "--snapshots",
        action=argparse.BooleanOptionalAction,
        help="whether each file holds one time (default: if they repeat the same coordinates)",
    )
    add(
        "--duplicates",
        choices=("first", "last", "mean"),
        help="what to keep of a time that occurs twice with different values",
    )
    add(
        "--missing",
        metavar="VALUE",
        action="append",
        help="a number or word that marks a missing reading, such as -9999, or in one column "
        "speed=99; repeat for several",
    )
    add(
        "--time",
        metavar="NAME",
        action="append",
        help="the column or dimension that holds the times, or 'none'; repeat for a date and a "
        "time of day",
    )
    add(
        "--series",
        metavar="NAME",
        action="append",
        help="the column that names the series in a long table; repeat for several",
    )
    add("--drop", metavar="NAME", action="append", help="a column to leave out; repeat for several")
    add(
        "--select",
        metavar="DIM=VALUE",
        action="append",
        type=_selection,
        help="keep one level of a dimension, such as level=500; repeat for several",
    )
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the table has a row of column names (default: detected)",
    )
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read dates like 01/02/03")
    add("--timezone", metavar="ZONE", help="the zone of a table's clock, such as Europe/Berlin")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, '.' or ','")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1252 (default: detected)")
    add(
        "--stream",
        action=argparse.BooleanOptionalAction,
        help="read netCDF, Zarr or .npy piece by piece (default: when over 512 MB)",
    )


def options(namespace: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `read` that the parsed flags stand for."""
    given = {name: getattr(namespace, name) for name in _KEYWORDS}
    given["select"] = dict(given["select"]) if given["select"] else None
    # The fit's own flags, which also say how files are joined.
    given |= {name: getattr(namespace, name, None) for name in ("time_axis", "trial_axis")}
    return {name: value for name, value in given.items() if value is not None}


def _selection(text: str) -> tuple[str, str]:
    dimension, equals, value = text.partition("=")
    if not (dimension and equals and value):
        raise argparse.ArgumentTypeError(f"expected DIM=VALUE, such as level=500, not {text!r}")
    return dimension, value

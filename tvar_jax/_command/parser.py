"""The command's flags and help."""

import argparse
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NoReturn

from tvar_jax._command import flags
from tvar_jax._support import FIGURES, InputError

_EXAMPLES = {
    "demo": ["demo"],
    "fit": [
        "fit trips.csv --rank 5 --out out/trips",
        "fit trips.csv --dynamics auto --out out/trips",
        "fit 'sst.*.nc' --rank 6 --center --weights coslat --dynamics smooth --out out/sst",
        "fit sensors.csv --missing -9999 --rank auto --dynamics switching --out out/sensors",
        "fit frames.npy --time-axis 0 --rank 7 --out out/frames",
        "fit snapshots/ --variable u --variable v --dynamics auto --out out/flow",
        "fit 'run*.csv' --trial-axis file --dynamics auto --out out/runs",
        "fit trips.csv --inputs holiday,rain --dynamics auto --out out/trips",
    ],
    "forecast": [
        "forecast out/sensors/fit.npz --steps 14 --level 0.9 --out forecast.csv",
        "forecast out/sensors --history today.csv --steps 14 --out forecast.csv",
        "forecast out/sst/fit.npz --steps 6 --out forecast.nc",
    ],
    "update": [
        "update out/sensors today.csv",
        "update out/sensors/fit.npz today.csv --out new.npz",
    ],
    "influence": [
        "influence out/markets",
        "influence out/markets --at 2008-10-10 --out shares.csv",
    ],
    "plot": [
        "plot out/trips/fit.npz --out modes.pdf",
        "plot out/sensors/fit.npz --kind forecast --history sensors.csv --out forecast.png",
        "plot out/markets --kind response --source oil --out response.png",
    ],
}
_LATER_INPUTS = "the values of the fit's inputs at the times to be forecast"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See {self.prog} --help.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """The parsed arguments. A flag that is not given is None, so the library's default applies."""
    parser = build()
    if not argv:
        parser.print_help()
        parser.exit(2)
    return parser.parse_args(_attach_negative_numbers([str(word) for word in argv]))


def build() -> argparse.ArgumentParser:
    """The parser of the command and its jobs."""
    parser = _Parser(
        prog="tvar-jax",
        description="Modes, dynamics and forecasts of many time series, by time-varying low-rank\n"
        "autoregression.",
        epilog=_examples(*_EXAMPLES) + "\n\nEach command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"tvar-jax {version('tvar-jax')}")
    jobs = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose, add_flags in (
        ("fit", "fit a file, and write its modes and their figure", _fit_flags),
        ("forecast", "forecast from a fit with smooth or switching dynamics", _forecast_flags),
        ("update", "go on with a saved fit through newer data, with no refit", _update_flags),
        ("influence", "show whose shocks make up each series' forecast error", _influence_flags),
        ("plot", "draw a saved fit", _plot_flags),
        ("demo", "simulate the flow past a cylinder, and fit that", _demo_flags),
    ):
        description = f"{purpose.capitalize()}."
        add_flags(
            jobs.add_parser(name, help=purpose, description=description, epilog=_examples(name))
        )
    return parser


def _examples(*jobs: str) -> str:
    return "examples:\n" + "\n".join(
        f"  tvar-jax {line}" for job in jobs for line in _EXAMPLES[job]
    )


def _fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [FILE ...] --out DIR [options]"
    add = parser.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="text, a spreadsheet, Parquet, netCDF, GRIB, Zarr, HDF5, VTK, .mat, .npy or .npz; "
        "several files, or a folder of them, are joined in time",
    )
    add("--out", required=True, type=_path, metavar="DIR", help="the folder for the results")
    add(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (default: on a terminal)",
    )

    add = parser.add_argument_group("the model").add_argument
    add(
        "--rank",
        type=_count_or_auto,
        metavar="R",
        help="the number of modes (default: auto)",
    )
    add(
        "--order",
        type=_count_or_auto,
        metavar="D",
        help="how many earlier times predict the next, or auto unless the dynamics are free "
        "(default: auto with --dynamics auto, and otherwise 1)",
    )
    add(
        "--dynamics",
        choices=("free", "smooth", "switching", "constant", "auto"),
        help="free (the default) gives modes only; smooth, switching and constant also give "
        "oscillations, spectra, change points and forecasts; auto chooses among those, and the "
        "scaling too",
    )
    add(
        "--inputs",
        action="append",
        metavar="NAMES|FILE",
        help="outside series that act on the rest: columns or variables of the data, with commas "
        "between or by repeating the flag, or a file of their own",
    )
    add(
        "--penalty",
        type=_number_or_auto,
        metavar="X",
        help="the cost of changing the dynamics (default: auto)",
    )
    add(
        "--ridge",
        type=_number_or_auto,
        metavar="X",
        help="the cost of large dynamics (default: auto)",
    )
    add(
        "--time-rank",
        type=_count_or_auto,
        metavar="K",
        help="the number of temporal modes of smooth or switching dynamics (default: auto)",
    )
    add("--sweeps", type=_whole, metavar="N", help="passes over the four factors (default: 50)")
    add(
        "--cg-steps", type=_whole, metavar="N", help="conjugate-gradient steps a sweep (default: 5)"
    )
    add(
        "--bounds",
        type=_bounds,
        metavar="LOW,HIGH",
        help="limits on forecasts, such as 0,100 or 0,inf; or none (default: auto, which is a "
        "floor of zero if no value is negative)",
    )
    add("--dtype", choices=("float64", "float32"), help="the precision (default: float64)")

    add = parser.add_argument_group("preparing the data").add_argument
    for flag, effect in (
        ("--center", "subtract each series' mean"),
        ("--standardize", "give each series unit variance"),
    ):
        text = f"{effect} (default: no, but --dynamics auto chooses, and constant centres)"
        add(flag, action=argparse.BooleanOptionalAction, help=text)
    add(
        "--weights",
        metavar="coslat|FILE",
        help="weight a grid by latitude, or each series by a .csv, .npy or .nc file",
    )
    add(
        "--time-axis",
        type=_axes,
        metavar="AXIS",
        help="the number or name of the time axis, or several to merge, such as 1,2 "
        "(default for an array: the last)",
    )
    add(
        "--trial-axis",
        type=_axes,
        metavar="AXIS",
        help="the number or name of the axis or column that tells separate recordings apart, or "
        "'file' if each file is one",
    )
    flags.add_arguments(parser)


def _forecast_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=_path, metavar="FIT", help="a fit.npz, or the folder that holds it")
    add("--steps", required=True, type=_count, metavar="K", help="how many times to forecast")
    add("--level", type=_share, metavar="P", help="add an interval of this coverage, such as 0.9")
    add("--out", required=True, type=_path, metavar="FILE", help="a .csv or .nc file")
    add(
        "--history",
        nargs="+",
        metavar="FILE",
        help="newer data to start from, which may overlap the fitted data or follow it",
    )
    add("--inputs", type=_path, metavar="FILE", help=_LATER_INPUTS)
    flags.add_arguments(parser)


def _update_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=_path, metavar="FIT", help="a fit.npz, or the folder that holds it")
    add("files", nargs="+", metavar="FILE", help="newer data; times seen already are left out")
    add("--out", type=_path, metavar="FILE", help="a .npz file (default: replace FIT)")
    add(
        "--inputs", type=_path, metavar="FILE", help="the fit's inputs, if FILE lacks their columns"
    )
    flags.add_arguments(parser)


def _influence_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=_path, metavar="FIT", help="a fit.npz, or the folder that holds it")
    add("--steps", type=_count, metavar="K", help="the forecast's length (default: 10)")
    add("--at", metavar="TIME", help="a time's label or position (default: the last)")
    add("--out", type=_path, metavar="FILE", help="also write the shares to a .csv file")


def _plot_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("fit", type=_path, metavar="FIT", help="a fit.npz, or the folder that holds it")
    add("--out", required=True, type=_path, metavar="FILE", help="a .png, .pdf or .svg file")
    add(
        "--kind",
        choices=FIGURES,
        default="modes",
        help="what to draw (default: modes)",
    )
    add(
        "--trial",
        metavar="NAME",
        help="the trial to draw, unless --kind is modes (default: the first)",
    )
    add("--title", metavar="TEXT", help="a title above the figure")
    add = parser.add_argument_group("for some kinds").add_argument
    add("--steps", type=_count, metavar="K", help="how many times to look ahead")
    add("--inputs", type=_path, metavar="FILE", help=_LATER_INPUTS)
    add("--source", metavar="NAME", help="the series or input that acts")
    add("--target", metavar="NAME", help="the series that it acts on, for a coefficient")
    add("--lag", type=_whole, metavar="L", help="that coefficient's lag (default: 1)")
    add("--at", metavar="TIME", help="the time of a response or influence (default: the last)")
    add("--level", type=_share, metavar="P", help="the coverage of the band (default: 0.9)")
    add(
        "--series",
        action="append",
        metavar="NAME",
        help="a column, or a cell such as lat=0,lon=210; repeat for several",
    )
    add("--history", nargs="+", metavar="FILE", help="the data to draw, and to forecast from")
    flags.add_arguments(parser, taken=["--series"])


def _demo_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=_path,
        default=Path("out/demo"),
        metavar="DIR",
        help="the folder for the results (default: out/demo)",
    )


def _attach_negative_numbers(argv: list[str]) -> list[str]:
    """argparse takes -9.99e8 and -2,-1 for flags, unless they are joined to theirs by '='."""
    words: list[str] = []
    for word in argv:
        if words and re.fullmatch(r"--[a-z-]+", words[-1]) and re.match(r"-(\.?\d|inf(,|$))", word):
            words[-1] += f"={word}"
        else:
            words.append(word)
    return words


def _path(text: str) -> Path:
    # An unset shell variable must not stand for the current folder.
    if not text:
        raise argparse.ArgumentTypeError("the name is empty")
    return Path(text).expanduser()


def _whole(text: str, least: int = 0, alternative: str = "") -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(
            f"expected a whole number, {least} or more{alternative}, not {text!r}"
        )
    return int(text)


def _count(text: str) -> int:
    return _whole(text, 1)


def _count_or_auto(text: str) -> int | str:
    return text if text == "auto" else _whole(text, 1, ", or auto")


def _number_or_auto(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or auto, not {text!r}") from None


def _bounds(text: str) -> tuple[float | None, float | None] | str:
    if text in ("auto", "none"):
        return (None, None) if text == "none" else text
    try:
        low, high = (float(word) if word.strip() else None for word in text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected LOW,HIGH such as 0,100 or 0,inf, or none or auto, not {text!r}"
        ) from None
    return low, high


def _share(text: str) -> float:
    if not (re.fullmatch(r"0?\.\d+", text) and float(text) > 0):
        raise argparse.ArgumentTypeError(
            f"expected a share between 0 and 1, such as 0.9, not {text!r}"
        )
    return float(text)


def _axes(text: str) -> int | str | tuple[int | str, ...]:
    words = [word.strip() for word in text.split(",")]
    axes = tuple(int(word) if re.fullmatch(r"-?\d+", word) else word for word in words)
    return axes[0] if len(axes) == 1 else axes

"""Reading a table, and the whole command, beside the least that each could take."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, side_by_side


def reading() -> Iterator[Row]:
    """A dated table of 50 series, wide and long."""
    import pandas as pd

    times = pd.date_range("2000", periods=100_000, freq="h", name="time")
    table = pd.DataFrame(inputs.simulated(50, len(times)).T, times).add_prefix("sensor ")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for name, frame in (("two decimals", table.round(2)), ("every digit", table)):
            frame.to_csv(path)
            readers = (functools.partial(read, path) for read in (tv.read, pd.read_csv))
            ours, theirs = side_by_side(*readers, repeats=5)
            yield Row(f"{name}: `tv.read`", ours, "s")
            yield Row(f"{name}: over `read_csv` of pandas {pd.__version__}", ours / theirs, "×", 2)
        rows = table.iloc[:20_000].rename_axis(columns="sensor").stack().rename("value")
        for name, frame in (("by time", rows.round(2)), ("by series", rows.sort_index(level=1))):
            frame.to_csv(path)
            ours, theirs = side_by_side(
                lambda: tv.read(path),
                lambda: pd.read_csv(path).pivot(index="time", columns="sensor", values="value"),
                repeats=5,
            )
            yield Row(f"long, {name}: `tv.read`", ours, "s")
            yield Row(f"long, {name}: over `read_csv` and `pivot`", ours / theirs, "×", 3)


def command() -> Iterator[Row]:
    """The command with its compiled programs kept, and its modules' bytecode too."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "pickups.csv"
        tv.datasets.nyc_taxi().to_csv(path)
        environment = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONDONTWRITEBYTECODE": ""}

        def python(*arguments: str) -> None:
            subprocess.check_output([sys.executable, *arguments], env=environment)

        fit = functools.partial(
            python, "-m", "tvar_jax", "fit", str(path), "--rank", "5", "--out", f"{folder}/out"
        )
        start = functools.partial(
            python, "-c", "import jax, pandas, matplotlib.pyplot; jax.devices()"
        )
        fit()
        ours, least = side_by_side(fit, start, repeats=5)
    yield Row("a later run", ours, "s")
    yield Row("over importing JAX, pandas and pyplot, and starting JAX", ours / least, "×", 1.5)


CASES = {
    "reading": Case("CSV files of 100,000 × 50, and of a million rows in long form", reading),
    "command": Case("`tvar-jax fit` on the taxi pickups, rank 5", command),
}

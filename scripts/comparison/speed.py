"""The time of a fit: the first in a fresh process, and later ones."""

import os
import subprocess
import sys
import timeit
import warnings
from functools import partial
from typing import Any

import tvar_jax as tv
from comparison.tables import Row, Table

_PROGRAM = """
import time, tvar_jax as tv
trips = tv.datasets.nyc_taxi()
for _ in range(2):
    start = time.perf_counter()
    tv.fit(trips, 8, order=8, dynamics={dynamics}, progress=False)
    print(time.perf_counter() - start)
"""
_LIMITS = {
    "tv.Smooth()": 30,
    "tv.Switching()": 30,
    "tv.Smooth(penalty=300, ridge=1e-6)": 5,
    "tv.Switching(penalty=0.3, ridge=1e-6)": 5,
}


def taxi(_: range) -> Table:
    """Time automatic fits of the taxi pickups, and fits with given penalties."""
    rows = []
    for dynamics, limit in _LIMITS.items():
        command = [sys.executable, "-c", _PROGRAM.format(dynamics=dynamics)]
        output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
        first, second = map(float, output.split())
        values = {"first fit": f"{first:.1f} s", "second fit": f"{second:.1f} s"}
        rows.append(Row(f"`{dynamics}`", values, f"< {limit} s", first < limit))
    note = (
        f"All of `tv.fit` on the taxi pickups, at rank 8 and order 8, on {os.cpu_count()} CPU "
        "cores. The first fit in a process includes compiling."
    )
    return Table("Speed", note, rows, {})


def _seconds(data: Any, *arguments: Any, **settings: Any) -> float:
    """The quicker of two fits, after one that compiles."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*spike")
        fit = partial(tv.fit, data, *arguments, progress=False, **settings)
        return min(timeit.repeat(fit, number=1, repeat=3)[1:])


def automatic(_: range) -> Table:
    """Time `dynamics="auto"` beside fits that are told more."""
    rows = []
    for name, data, settings, limit in (
        ("taxi", tv.datasets.nyc_taxi(), {"rank": 8, "order": 8, "dynamics": "smooth"}, 3),
        ("Daymet", tv.datasets.daymet(), {"rank": 4}, 4),
    ):
        ours, other = _seconds(data, dynamics="auto"), _seconds(data, **settings)
        told = ", ".join(f"{key}={value!r}" for key, value in settings.items())
        values = {"auto": f"{ours:.1f} s", "told": f"{other:.1f} s", "ratio": f"{ours / other:.1f}"}
        rows.append(Row(f"{name}, beside `{told}`", values, f"≤ {limit}", ours <= limit * other))
    return Table("The cost of choosing", "All of `tv.fit`, once compiled.", rows, {})

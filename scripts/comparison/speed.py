"""The time of a first fit in a fresh process, compilation included."""

import os
import subprocess
import sys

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

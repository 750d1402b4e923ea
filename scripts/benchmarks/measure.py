"""Timing, peak memory, and the rows that report them."""

import multiprocessing
import os
import platform
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import threadpool_info


class Row(NamedTuple):
    """One measurement, with its target if it has one."""

    measure: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None

    def markdown(self) -> str:
        """The row of a table."""
        target, met = "", None
        if self.at_most is not None:
            target, met = f"≤ {self.at_most:g}", self.value <= self.at_most
        elif self.at_least is not None:
            target, met = f"≥ {self.at_least:g}", self.value >= self.at_least
        value = np.format_float_positional(self.value, 3, fractional=False, trim="-")
        value = f"{self.value:.0e}" if 0 < self.value < 1e-4 else value
        verdict = {None: "", True: "yes", False: "**no**"}[met]
        return f"| {self.measure} | {value} {self.unit} | {target} | {verdict} |"


class Case(NamedTuple):
    """A named group of measurements."""

    title: str
    run: Callable[[], Iterable[Row]]


def seconds(work: Callable[[], Any]) -> float:
    """The wall time of one call."""
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def side_by_side(*works: Callable[[], Any], repeats: int) -> list[float]:
    """The median time of each, taken in turns so that a busy spell slows them all alike."""
    rounds = [[_after_a_pause(work) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _after_a_pause(work: Callable[[], Any]) -> float:
    time.sleep(0.3)  # BLAS threads spin for a while after their work, and would slow the next.
    return seconds(work)


def peak_gb() -> float:
    """The most memory that this process has held."""
    status = Path("/proc/self/status")
    if status.exists():  # Unlike getrusage, this does not carry over the parent's peak.
        return int(re.findall(r"VmHWM:\s+(\d+)", status.read_text())[0]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 * (1 if sys.platform == "darwin" else 1024)


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function`` in a new process, which has its own peak memory."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def machine() -> str:
    """The device, and the libraries that decide the speed."""
    device, processor = jax.devices()[0], platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        names = re.findall(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = names[0] if names else processor
    kernels = {each.get("architecture") for each in threadpool_info()} - {None}
    return (
        f"JAX device `{device.device_kind}`, {os.cpu_count()} cores of {processor}, "
        f"JAX {jax.__version__}, NumPy {np.__version__}"
        + "".join(f" with BLAS kernels for {name}" for name in sorted(kernels)[:1])
    )

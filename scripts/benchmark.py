"""Measure speed and memory, as ratios within one run, and write results/benchmark.md.

Each case runs in a process of its own, on whatever device JAX finds. Run nothing else meanwhile.
The real data comes from tv.datasets. A full run takes about an hour and 6 GB of scratch space.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks import (
    automatic,
    files,
    gradient,
    growth,
    leading,
    release,
    repeats,
    speed,
    steps,
    streaming,
)
from benchmarks.measure import Row, machine

PARTS = (speed, repeats, automatic, leading, release, files, gradient, growth, steps, streaming)
CASES = {name: case for part in PARTS for name, case in part.CASES.items()}
INTRODUCTION = """# Benchmark

Written by `scripts/benchmark.py`. [docs/performance.md](../docs/performance.md) gives the method.
"""


def run_alone(name: str) -> dict:
    """Run one case in a fresh process, so that its compile time and peak memory are its own."""
    command = [sys.executable, __file__, "--here", name]
    # Cases start processes of their own, and the first would otherwise reserve most of a GPU.
    environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", **os.environ}
    environment.pop("OPENBLAS_CORETYPE", None)  # Older kernels would slow the baselines.
    return json.loads(subprocess.check_output(command, text=True, env=environment).splitlines()[-1])


def report(results: dict[str, dict]) -> str:
    """The results as one Markdown table for each case."""
    machines = dict.fromkeys(result["machine"] for result in results.values())
    lines = [INTRODUCTION, "Measured on " + "; and on ".join(machines) + "."]
    for name in filter(results.__contains__, CASES):
        lines += [f"\n## {name}: {CASES[name].title}\n", "| measure | value | target | met |"]
        lines += ["|---|---|---|---|", *(Row(*row).markdown() for row in results[name]["rows"])]
    return "\n".join(lines) + "\n"


def main() -> None:
    """Run the cases asked for, and keep the earlier results of the others."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "results")
    parser.add_argument("--here", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.here:
        print(json.dumps({"rows": list(CASES[given.here].run()), "machine": machine()}))
        return
    if unknown := set(given.cases) - set(CASES):
        parser.error(f"no case {', '.join(unknown)}: choose from {', '.join(CASES)}")
    given.out.mkdir(parents=True, exist_ok=True)
    record = given.out / "benchmark.json"
    results = json.loads(record.read_text()) if record.exists() else {}
    for name in given.cases or CASES:
        results[name] = run_alone(name)
        print(name, *(Row(*row).markdown() for row in results[name]["rows"]), sep="\n", flush=True)
        record.write_text(json.dumps(results, indent=1) + "\n")
        (given.out / "benchmark.md").write_text(report(results), encoding="utf-8")


if __name__ == "__main__":
    main()

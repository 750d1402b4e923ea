"""Redraw the figures of the paper's experiments, and measure what it claims about them."""

import argparse
import sys
import time
from pathlib import Path

from experiments import daymet, fluid, sst, taxi
from experiments.report import Report, publish

import tvar_jax as tv

EXPERIMENTS = {"fluid": fluid.run, "sst": sst.run, "daymet": daymet.run, "taxi": taxi.run}


def main() -> int:
    """Run the experiments named on the command line. A claim that fails is a result, no error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", nargs="?", default="all", choices=[*EXPERIMENTS, "all"])
    results = Path(__file__).resolve().parents[1] / "results"
    parser.add_argument(
        "--out", type=Path, default=results, metavar="DIR", help="instead of results/"
    )
    arguments = parser.parse_args()
    status = 0
    for name in EXPERIMENTS if arguments.experiment == "all" else [arguments.experiment]:
        start, report = time.perf_counter(), Report(name, arguments.out)
        try:
            EXPERIMENTS[name](report)
            publish(report, order=list(EXPERIMENTS))
        except (tv.InputError, OSError) as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 2
            continue
        held = sum(claim.holds for claim in report.claims)
        print(
            f"{name}: {held} of {len(report.claims)} claims hold "
            f"({time.perf_counter() - start:.0f} s)"
        )
    return status


if __name__ == "__main__":
    sys.exit(main())

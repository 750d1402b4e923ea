"""Compare penalised dynamics with simpler methods, on known systems and real data."""

import argparse
import sys
import time
from pathlib import Path

from comparison import (
    coefficients,
    forecasts,
    gaps,
    horizons,
    monitoring,
    oscillators,
    periods,
    real,
    regimes,
    simulated,
    speed,
    tracks,
)
from comparison.tables import publish

import tvar_jax as tv

SECTIONS = {
    "periods": periods.measured,
    "oscillators": oscillators.simulated,
    "tracks": tracks.followed,
    "operators": simulated.operators,
    "changes": simulated.changes,
    "regimes": regimes.collections,
    "unchanging": regimes.false_alarms,
    "sureness": regimes.sureness,
    "real": real.structure,
    "horizons": horizons.errors,
    "bands": horizons.intervals,
    "forecasts": forecasts.one_step,
    "intervals": forecasts.intervals,
    "gaps": gaps.fills,
    "spillovers": coefficients.measured,
    "coefficients": coefficients.sine,
    "tests": coefficients.sizes,
    "inputs": monitoring.inputs,
    "updates": monitoring.updates,
    "surprise": monitoring.calibration,
    "speed": speed.taxi,
    "choosing": speed.automatic,
}
# Seeds below 100 were used while the method was developed.
FIRST_SEED = 100


def main() -> int:
    """Run the sections named on the command line. A missed target is a result, not an error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    results = Path(__file__).resolve().parents[1] / "results" / "compare"
    parser.add_argument("--out", type=Path, default=results, metavar="DIR")
    parser.add_argument("--seeds", type=int, default=10, help="how many (default: 10)")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(sorted(unknown))}: choose from {', '.join(SECTIONS)}")
    if arguments.seeds < 1 or arguments.first_seed < 0:
        parser.error("--seeds must be 1 or more, and --first-seed 0 or more")
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    status = 0
    for name in arguments.sections or SECTIONS:
        start = time.perf_counter()
        try:
            table = SECTIONS[name](seeds)
            publish(name, table, arguments.out, order=list(SECTIONS))
        except (tv.InputError, OSError) as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 2
            continue
        verdicts = [row.met for row in table.rows if row.met is not None]
        seconds = time.perf_counter() - start
        print(
            f"{name}: {sum(verdicts)} of {len(verdicts)} targets met ({seconds:.0f} s)", flush=True
        )
    return status


if __name__ == "__main__":
    sys.exit(main())

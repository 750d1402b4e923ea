"""Penalised fits beside those of the release, which is taken from git and timed in the same run."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from comparison.recordings import motion

import tvar_jax as tv

from .measure import Case, Row

COMMIT = "ba51c20"
_ROOT = Path(__file__).resolve().parents[2]


def _unpack(folder: Path) -> None:
    """Put the release's package in `folder`."""
    archive = folder / "release.zip"
    command = ["git", "archive", f"--output={archive}", COMMIT, "tvar_jax"]
    try:
        subprocess.run(command, cwd=_ROOT, check=True, capture_output=True, text=True)
    except FileNotFoundError:
        sys.exit(f"The case `release` needs git, to read commit {COMMIT}. Install git.")
    except subprocess.CalledProcessError as error:
        sys.exit(
            f"The case `release` needs commit {COMMIT}. Run it in a clone with the whole history "
            f"(`git fetch --unshallow`). Git said: {error.stderr.strip()}"
        )
    with zipfile.ZipFile(archive) as files:
        files.extractall(folder)


def _times(folder: Path, task: str, data: Any) -> dict[str, tuple[float, float]]:
    """The seconds of the release in `folder` and of this tree, each in a process of its own."""
    path, program = folder / "data.pickle", Path(__file__).with_name("timed.py")
    path.write_bytes(pickle.dumps(data))

    def run(tree: Path) -> dict[str, float]:
        settings = os.environ | {"PYTHONPATH": str(tree), "JAX_ENABLE_COMPILATION_CACHE": "false"}
        command = [sys.executable, str(program), str(tree), task, str(path)]
        return json.loads(subprocess.check_output(command, env=settings).splitlines()[-1])

    theirs, ours = run(folder), run(_ROOT)
    return {name: (theirs[name], ours[name]) for name in ours}


def release() -> Iterator[Row]:
    """Each time over the release's."""
    # The simulator's state has four dimensions, so it needs as many series.
    systems = [tv.datasets.regimes(seed, n_series=4, n_times=600).data[:3] for seed in range(100)]
    with tempfile.TemporaryDirectory() as name:
        _unpack(folder := Path(name))
        taxi = _times(folder, "taxi", tv.datasets.nyc_taxi())
        long = _times(folder, "switching", motion())
        small = _times(folder, "first", tv.datasets.regimes(n_series=8, n_times=400).data)
        many = _times(folder, "batch", np.array(systems))
    for measure, (theirs, ours), target in (
        ('taxi, `"auto"` with a forecast and its interval', taxi["auto"], 0.4),
        ('taxi, `"auto"` with its oscillations', taxi["cycles"], 0.4),
        ("taxi, a given `Smooth` penalty, rank 8, order 8", taxi["given"], 0.1),
        ('`"switching"` on 8,700 times', long["switching"], 0.15),
        ("taxi, the first automatic fit", taxi["first"], 2),
        ("8 × 400, the first automatic fit", small["first"], 2),
        ("`vmap` over 100 systems of 3 × 600, against one automatic fit", many["batch"], 1),
    ):
        yield Row(f"{measure} (the release: {theirs:.3g} s)", ours / theirs, "×", at_most=target)


CASES = {"release": Case(f"time over that of the release, commit {COMMIT}", release)}

"""Time one task with the `tvar_jax` in PYTHONPATH: `python timed.py TREE TASK DATA`.

The release runs this too, so it stands alone and uses the present interface only for the present.
"""

import functools
import json
import pickle
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import tvar_jax as tv
from tvar_jax import core

# Names load on first use, and this keeps those imports out of the first fit.
fit = functools.partial(tv.fit, progress=False)
RELEASED = not hasattr(core, "estimate")
_ENOUGH_SECONDS, _MOST_CALLS = 4, 5


def _seconds(work: Callable[[], Any]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def _compiled(work: Callable[[], Any], warm_up: Callable[[], Any] | None = None) -> float:
    """The median of a few calls, after one that compiles."""
    jax.block_until_ready((warm_up or work)())
    times: list[float] = []
    while sum(times) < _ENOUGH_SECONDS and len(times) < _MOST_CALLS:
        times.append(_seconds(work))
    return statistics.median(times)


def first(data: Any) -> dict[str, float]:
    """The first automatic fit of the process."""
    return {"first": _seconds(lambda: fit(data, dynamics="auto"))}


def taxi(data: Any) -> dict[str, float]:
    """That, and then later fits, which share its process so as to compile once."""
    fits = []
    found = {"first": _seconds(lambda: fits.append(fit(data, dynamics="auto")))}

    def answer(fitted: tv.Fit) -> Any:
        return fitted.forecast(28), fitted.forecast_interval(28)

    found["auto"] = _compiled(lambda: answer(fit(data, dynamics="auto")), lambda: answer(fits[0]))
    found["cycles"] = _compiled(lambda: fit(data, dynamics="auto").oscillations())
    smooth = tv.Smooth(penalty=300, ridge=1e-6)
    return found | {"given": _compiled(lambda: fit(data, 8, order=8, dynamics=smooth))}


def switching(data: Any) -> dict[str, float]:
    """A switching fit."""
    work = functools.partial(fit, data, dynamics="switching")
    # The release loops over its slow sweeps on the host, so one of them compiles all that it needs.
    return {"switching": _compiled(work, functools.partial(work, sweeps=1) if RELEASED else None)}


def batch(data: Any) -> dict[str, float]:
    """All of the systems at once; for the release, the first alone."""
    if RELEASED:
        return {"batch": _compiled(lambda: fit(data[0], dynamics="auto"))}
    jax.config.update("jax_enable_x64", True)  # as in tv.fit
    estimate = jax.jit(jax.vmap(lambda S: core.estimate(S, 3)))
    return {"batch": _compiled(functools.partial(estimate, jax.device_put(data)))}


if __name__ == "__main__":
    tree, name, path = sys.argv[1:]
    if Path(tv.__file__).resolve().parents[1] != Path(tree).resolve():
        sys.exit(f"tvar_jax came from {tv.__file__}, and not from {tree}.")
    warnings.simplefilter("ignore")
    jax.devices()
    task = {each.__name__: each for each in (first, taxi, switching, batch)}[name]
    print(json.dumps(task(pickle.loads(Path(path).read_bytes()))))

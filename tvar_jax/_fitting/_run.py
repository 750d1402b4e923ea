"""Running the sweeps in stretches that Ctrl-C can stop."""

from collections.abc import Iterator

import numpy as np

from tvar_jax import core
from tvar_jax._arrays import fetch
from tvar_jax._fitting._costs import sweep_seconds
from tvar_jax._fitting._settings import Settings
from tvar_jax._progress import bar
from tvar_jax._quick import quick
from tvar_jax._threads import one_blas_thread
from tvar_jax.core import _regular
from tvar_jax.core._data import Data
from tvar_jax.core._solve import loop

_STRETCH_SECONDS = 0.7
_LOW_RANK = 20  # Up to here, the matrices that a sweep gives to LAPACK are too small for threads.


def _stretches(
    params: core.Params, S: Data, live: np.ndarray | None, **counts: int
) -> Iterator[tuple[core.Params, np.ndarray]]:
    """The params and losses after each stretch: by the regular sweeps, for as long as they hold."""
    if S.dtype == np.float64 and params.W.shape[1] ** 2 < len(params.X):
        state, regular = quick(_regular.begin, once=True)(params, S, live)
        while fetch(regular):
            state, losses = quick(_regular.advance)(state, S, **counts)
            if regular := np.isfinite(fetch(losses)).all():
                params = state.params
                yield params, fetch(losses)
    while True:
        params, losses = quick(loop)(params, S, live, **counts)
        yield params, fetch(losses)


def run(
    settings: Settings, params: core.Params, S: Data, live: np.ndarray | None
) -> tuple[core.Params, np.ndarray]:
    """``core.solve`` with a progress bar. Compiled code is deaf to signals until it returns."""
    sweeps, rank = settings.sweeps, params.W.shape[1]
    seconds = sweep_seconds(S.shape[0], S.shape[1], rank, settings.known_order, settings.cg_steps)
    longest = min(max(int(_STRETCH_SECONDS / (seconds + 1e-3)), 1), sweeps)
    # Stretches of one length share one compiled program.
    stretch = next(length for length in range(longest, 0, -1) if sweeps % length == 0)
    losses = []
    with bar("fitting", sweeps, settings.progress) as progress, one_blas_thread(rank <= _LOW_RANK):
        stretches = _stretches(params, S, live, sweeps=stretch, cg_steps=settings.cg_steps)
        for _ in range(sweeps // stretch):
            params, some = next(stretches)
            losses.append(some)
            progress.update(stretch)
    return params, np.concatenate(losses)

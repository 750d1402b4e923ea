"""Running the sweeps in stretches that Ctrl-C can stop."""

from collections.abc import Iterator

import numpy as np

from tvar_jax import core
from tvar_jax._compute import fetch, quick
from tvar_jax._fit.costs import sweep_seconds
from tvar_jax._fit.settings import Settings
from tvar_jax._support import bar, one_blas_thread
from tvar_jax.core._internal import Data, advance_regular, begin_regular, loop

_STRETCH_SECONDS = 0.7
_LOW_RANK = 20  # Up to here, the matrices that a sweep gives to LAPACK are too small for threads.


def _stretches(
    params: core.Params, S: Data, live: np.ndarray | None, **counts: int
) -> Iterator[tuple[core.Params, np.ndarray]]:
    """The params and losses after each stretch: by the regular sweeps, for as long as they hold."""
    if S.dtype == np.float64 and params.W.shape[1] ** 2 < len(params.X):
        state, regular = quick(begin_regular, once=True)(params, S, live)
        while fetch(regular):
            state, losses = quick(advance_regular)(state, S, **counts)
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

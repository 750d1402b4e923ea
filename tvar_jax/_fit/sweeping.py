"""Running the sweeps in stretches that Ctrl-C can stop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvar_jax._compute import fetch
from tvar_jax._fit.costs import sweep_seconds
from tvar_jax._fit.settings import Settings
from tvar_jax._support import bar, one_blas_thread

_STRETCH_SECONDS = 0.7
_LOW_RANK = 20  # Up to here, the matrices that a sweep gives to LAPACK are too small for threads.


def run(
    advance: Callable[..., Any], state: Any, shape: tuple[int, ...], rank: int, settings: Settings
) -> tuple[Any, np.ndarray]:
    """The last state and the losses, which end early if one is not finite.

    Compiled code is deaf to signals until it returns, so ``advance`` runs a few sweeps at a time.
    """
    sweeps, cg_steps = settings.sweeps, settings.cg_steps
    seconds = sweep_seconds(shape[0], shape[1], rank, settings.known_order, cg_steps)
    longest = min(max(int(_STRETCH_SECONDS / (seconds + 1e-3)), 1), sweeps)
    # Stretches of one length share one compiled program.
    stretch = next(length for length in range(longest, 0, -1) if sweeps % length == 0)
    losses = np.zeros(0)
    with bar("fitting", sweeps, settings.progress) as progress, one_blas_thread(rank <= _LOW_RANK):
        while len(losses) < sweeps and np.isfinite(losses).all():
            state, some = advance(state, sweeps=stretch, cg_steps=cg_steps)
            losses = np.append(losses, fetch(some))
            progress.update(stretch)
    return state, losses

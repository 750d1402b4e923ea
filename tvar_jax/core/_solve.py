"""The driver: one loop of sweeps for every kind of dynamics."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from tvar_jax._support import InputError
from tvar_jax.core import _free, _penalised
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import Data, spoilt_by, stored
from tvar_jax.core._dynamics import Constant, Smooth, Switching, as_dynamics
from tvar_jax.core._params import Params, stacked, unstacked


@compiled("sweeps", "cg_steps")
def loop(
    params: Params,
    S: Data,
    live: Array | None,
    sweeps: int,
    cg_steps: int,
    dynamics: Smooth | Switching | None = None,
    observed: Array | None = None,
) -> tuple[Params, Array]:
    """``solve``, where the paper's model may count only the steps that are ``live`` (T - d,)."""
    params, S = stacked(params, S)
    if dynamics is not None and observed is not None and observed.shape == S.shape[1:]:
        S = jnp.where(jnp.isfinite(stored(S)) | observed.astype(bool)[None], stored(S), 0)

    # A gradient recomputes each sweep from its Params, and so stores nothing else for it.
    @jax.checkpoint
    def one_sweep(params: Params) -> tuple[Params, Array]:
        if dynamics is None:
            return _free.sweep(params, S, cg_steps, live)
        return _penalised.sweep(params, S, dynamics, cg_steps, observed)

    def step(i: Array, state: tuple[Params, Array]) -> tuple[Params, Array]:
        params, objective = one_sweep(state[0])
        return params, state[1].at[i].set(objective)

    losses = jnp.zeros(sweeps, S.dtype)
    if sweeps:
        params, losses = lax.fori_loop(0, sweeps, step, (params, losses))
    return unstacked(params if dynamics is None else spoilt_by(stored(S), params)), losses


def solve(
    params: Params,
    S: Data,
    sweeps: int = 50,
    cg_steps: int = 5,
    dynamics: str | Smooth | Switching = "free",
    observed: Array | None = None,
) -> tuple[Params, Array]:
    """Run ``sweeps`` sweeps over G, W, V and X in one compiled loop.

    Args:
        params: where to start, usually from ``init``.
        S: (N, T), the data. A NaN spreads to the results, unless ``observed`` hides it.
        sweeps: how many sweeps to run. Static.
        cg_steps: conjugate-gradient steps in each update of V. Static.
        dynamics: ``"free"`` for the paper's model, or ``Smooth`` or ``Switching``.
        observed: (T,), zero at times whose values were filled in. Penalised dynamics learn nothing
            from a step that touches such a time. Free dynamics fit each time alone, and ignore it.

    Returns:
        The new ``Params``, and the (sweeps,) objective after each sweep.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = 1 + np.random.default_rng(0).random((6, 40))
    >>> params, losses = core.solve(core.init(S, rank=2), S, sweeps=10)
    >>> losses.shape, core.predict(params, S).shape
    ((10,), (6, 39))
    """
    settings = as_dynamics(dynamics)
    if isinstance(settings, Constant):
        raise InputError(
            "core.solve and core.sweep fit an operator that moves. For one that does not, use "
            "core.estimate(S, rank, dynamics=Constant())."
        )
    observed = None if observed is None else jnp.asarray(observed)
    return loop(params, S, None, sweeps, cg_steps, settings, observed)


def sweep(
    params: Params, S: Data, cg_steps: int = 5, dynamics: str | Smooth | Switching = "free"
) -> Params:
    """Update G, W, V and X once each, in that order, on the data S (N, T)."""
    return solve(params, S, 1, cg_steps, dynamics)[0]

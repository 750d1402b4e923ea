"""What a fitted model says of data, in the data's own units."""

import jax
import jax.numpy as jnp
from jax import Array

from tvar_jax.core import _ahead, _forecast
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import floating
from tvar_jax.core._filter import advance, begin
from tvar_jax.core._fitted import Model
from tvar_jax.core._params import Params


def inward(model: Model, S: Array, observed: Array | None) -> tuple[Model, Array, Array | None]:
    """The model in the dtype of S, S in the model's units with zeros in its gaps, and its mask."""
    S, (N, d) = jnp.asarray(floating(S)), (len(model.W), len(model.bank))
    if S.ndim != 2 or len(S) != N or S.shape[1] < d:
        raise ValueError(f"S of shape {S.shape} must have {N} rows and at least {d} columns.")
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, S.dtype), model)
    if observed is None:
        return model, model.units.inward(S), None
    if jnp.shape(observed) != S.shape:
        raise ValueError(f"observed has the shape {jnp.shape(observed)}, and must have {S.shape}.")
    seen = jnp.asarray(observed, bool)
    return model, jnp.where(seen, model.units.inward(jnp.where(seen, S, 0)), 0), seen


def _check_steps(steps: int) -> None:
    if steps < 0:
        raise ValueError(f"steps is {steps}, and must be 0 or more.")


def _window(model: Model, values: Array, seen: Array | None) -> tuple[Array, Array]:
    """The last times, completed, and the share of each that may tell of the noise."""
    d = len(model.bank)
    last = slice(-_ahead.recalled_times(len(values), d), None)
    window = values[:, last]
    ages = jnp.arange(window.shape[1], dtype=jnp.int32)
    shares = (ages >= d).astype(window.dtype)
    if seen is None:
        return window, shares
    shares *= seen[:, last].astype(window.dtype).mean(axis=0)
    return _ahead.completed(model, window, seen[:, last], ages, d), shares


@compiled("steps")
def forecast(
    params: Model | Params, S: Array, steps: int, *, observed: Array | None = None
) -> Array:
    """The ``steps`` times after S (N, T), by applying the last A_t again and again: (N, steps).

    ``params`` is a ``Model``, which takes and gives data in its own units, with gaps where
    ``observed`` (N, T) is false. Or it is the ``Params`` of smooth or switching dynamics, since the
    free model does not determine A_t. Without gaps, only the last d columns of S are used.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = np.stack([np.cos(np.arange(60) / 2), np.sin(np.arange(60) / 2)])
    >>> params, _ = core.solve(core.init(S, rank=2), S, dynamics=core.Smooth(ridge=1e-6))
    >>> np.allclose(core.forecast(params, S, steps=3)[0], np.cos(np.arange(60, 63) / 2), atol=1e-3)
    True
    """
    _check_steps(steps)
    if not isinstance(params, Model):
        if observed is not None:
            raise ValueError("Params cannot fill gaps. Give a Model, from core.estimate.")
        return _forecast.forecast(params, S, steps)
    model, values, seen = inward(params, S, observed)
    return model.units.outward(_ahead.mean(model, _window(model, values, seen)[0], steps))


@compiled("steps")
def sample(
    key: Array, model: Model, S: Array, steps: int, *, observed: Array | None = None
) -> Array:
    """One future (N, steps) after S (N, T), with the operator, its drift and the noise all drawn.

    For many, ``vmap`` over the ``key``. Gaps in S are taken at their expected values.
    """
    _check_steps(steps)
    model, values, seen = inward(model, S, observed)
    window, shares = _window(model, values, seen)
    recent = _ahead.recent_noise(model, window, shares)
    return model.units.outward(_ahead.future(key, model, window, recent, steps))


@compiled()
def log_likelihood(model: Model, S: Array, *, observed: Array | None = None) -> Array:
    """The log density (T - d,) of each of the last T - d times of S (N, T), given those before it.

    S is other data of the same series, so the negative mean is a held-out loss. The operator starts
    as the model's last, and follows the data as in ``Fit.one_step``. Only what is ``observed``
    (N, T) counts, and gaps in the past are taken at their expected values.
    """
    model, values, seen = inward(model, S, observed)
    d = len(model.bank)
    window = _window(model, values[:, :d], None if seen is None else seen[:, :d])[0]
    later = (jnp.ones_like(values, bool) if seen is None else seen)[:, d:]
    densities = advance(model, begin(model, window), values[:, d:], later)[2]
    return densities + jnp.log(model.units.weights / model.units.size) @ later.astype(values.dtype)

"""What a fitted model says of data, in the data's own units."""

import jax
import jax.numpy as jnp
from jax import Array

from tvar_jax.core import _ahead, _forecast
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import floating
from tvar_jax.core._filter import Arrivals, advance, begin
from tvar_jax.core._fitted import Model, outside_terms
from tvar_jax.core._params import Params


def inward(
    model: Model, S: Array, observed: Array | None, least: int = 0
) -> tuple[Model, Array, Array | None]:
    """The model in the dtype of S, S in the model's units with zeros in its gaps, and its mask."""
    S, (N, d) = jnp.asarray(floating(S)), (len(model.W), least or len(model.bank))
    if S.ndim != 2 or len(S) != N or S.shape[1] < d:
        raise ValueError(f"S of shape {S.shape} must have {N} rows and at least {d} columns.")
    model = jax.tree.map(lambda leaf: jnp.asarray(leaf, S.dtype), model)
    if observed is None:
        return model, model.units.inward(S), None
    if jnp.shape(observed) != S.shape:
        raise ValueError(f"observed has the shape {jnp.shape(observed)}, and must have {S.shape}.")
    seen = jnp.asarray(observed, bool)
    return model, jnp.where(seen, model.units.inward(jnp.where(seen, S, 0)), 0), seen


def given_inputs(model: Model, inputs: Array | None, count: int, times: str) -> Array:
    """``inputs`` (Q, count) as (count, Q) in the model's units. ``times`` says which they are."""
    Q = len(model.inputs.scale)
    if inputs is None and not Q:
        return jnp.zeros((count, 0), model.G.dtype)
    if inputs is None or jnp.shape(inputs) != (Q, count):
        given = "is None" if inputs is None else f"has the shape {jnp.shape(inputs)}"
        raise ValueError(
            f"inputs {given}, and the model has {Q} inputs. Give their values {times}, in the "
            f"shape {(Q, count)}."
        )
    return model.inputs.inward(jnp.asarray(inputs, model.G.dtype))


def _origin(
    model: Model, S: Array, observed: Array | None, inputs: Array | None, steps: int
) -> tuple[Model, Array, Array, Array]:
    """The model that forecasts from the end of S, its ``_window``, and the later inputs."""
    model, values, seen = inward(model, S, observed)
    T = values.shape[1]
    given = given_inputs(model, inputs, T + steps, "at the times of S and then of each step")
    model = _ahead.current(model)._replace(inputs=model.inputs.at(given[:T]))
    return model, *_window(model, values, seen), given[T:]


def check_steps(steps: int) -> None:
    """Refuse a negative number."""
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
    params: Model | Params,
    S: Array,
    steps: int,
    *,
    observed: Array | None = None,
    inputs: Array | None = None,
) -> Array:
    """The ``steps`` times after S (N, T), by applying the last A_t again and again: (N, steps).

    ``params`` is a ``Model``, which takes and gives data in its own units, with gaps where
    ``observed`` (N, T) is false. Or it is the ``Params`` of smooth or switching dynamics, since the
    free model does not determine A_t. Without gaps, only the last d columns of S are used.
    A model with inputs needs ``inputs`` (Q, T + steps): at the times of S, and then of the steps.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = np.stack([np.cos(np.arange(60) / 2), np.sin(np.arange(60) / 2)])
    >>> params, _ = core.solve(core.init(S, rank=2), S, dynamics=core.Smooth(ridge=1e-6))
    >>> np.allclose(core.forecast(params, S, steps=3)[0], np.cos(np.arange(60, 63) / 2), atol=1e-3)
    True
    """
    check_steps(steps)
    if not isinstance(params, Model):
        if observed is not None or inputs is not None:
            raise ValueError(
                "Params cannot fill gaps or read inputs. Give a Model, from core.estimate."
            )
        return _forecast.forecast(params, S, steps)
    model, window, _, later = _origin(params, S, observed, inputs, steps)
    return model.units.outward(_ahead.mean(model, window, later))


@compiled("steps")
def sample(
    key: Array,
    model: Model,
    S: Array,
    steps: int,
    *,
    observed: Array | None = None,
    inputs: Array | None = None,
) -> Array:
    """One future (N, steps) after S (N, T), with the operator, its drift and the noise all drawn.

    For many, ``vmap`` over the ``key``. Gaps in S are taken at their expected values.
    ``inputs`` is as in ``forecast``.
    """
    check_steps(steps)
    model, window, shares, later = _origin(model, S, observed, inputs, steps)
    recent = _ahead.recent_noise(model, window, shares)
    return model.units.outward(_ahead.future(key, model, window, recent, later))


@compiled()
def log_likelihood(
    model: Model, S: Array, *, observed: Array | None = None, inputs: Array | None = None
) -> Array:
    """The log density (T - d,) of each of the last T - d times of S (N, T), given those before it.

    S is other data of the same series, so the negative mean is a held-out loss. The operator starts
    as the model's last, and follows the data as in ``Fit.one_step``. Only what is ``observed``
    (N, T) counts, and gaps in the past are taken at their expected values. ``inputs`` is (Q, T).
    """
    model, values, seen = inward(model, S, observed)
    d, T = len(model.bank), values.shape[1]
    given = given_inputs(model, inputs, T, "at the times of S")
    first, whole = (model._replace(inputs=model.inputs.at(each)) for each in (given[:d], given))
    window = _window(first, values[:, :d], None if seen is None else seen[:, :d])[0]
    later = (jnp.ones_like(values, bool) if seen is None else seen)[:, d:]
    new = Arrivals(values[:, d:].T, later.T, later.T, jnp.ones(T - d, bool))
    densities = advance(model, begin(model, window), new, outside_terms(whole, T)[d:])[1].density
    return densities + jnp.log(model.units.weights / model.units.size) @ later.astype(values.dtype)

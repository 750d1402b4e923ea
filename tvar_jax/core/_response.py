"""The effect of a shock on later times, with the operator held as it was at one time."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from tvar_jax.core._ahead import echoes, roll, spread
from tvar_jax.core._answers import check_steps
from tvar_jax.core._coefficient import Banded, Cause, banded
from tvar_jax.core._compile import compiled
from tvar_jax.core._filter import condition
from tvar_jax.core._fitted import Model, outside_terms
from tvar_jax.core._linalg import reciprocal, root
from tvar_jax.core._local_noise import local_noise
from tvar_jax.core._noise import Noise
from tvar_jax.core._residuals import at_all_times, doubt_of, residuals_of
from tvar_jax.core._states import states
from tvar_jax.core._stretches import path_at, time_of


def frozen(model: Model, x: Array, count: int) -> Model:
    """The model with the one operator of x (K,), and only the lags that ``count`` times reach."""
    lags = {name: getattr(model, name)[:count] for name in ("bank", "remainder", "pooled")}
    return model._replace(X=x[None], **lags)


def _effect(model: Model, shock: Array, pulse: Array, count: int) -> tuple[Array, ...]:
    """Of a ``shock`` (N,) and a ``pulse`` (Q,): the response (N, count), its states, the echoes."""
    first, inside = jnp.eye(count, 1, dtype=shock.dtype), shock @ model.W
    pulsed = model._replace(inputs=model.inputs.at(first * pulse[None]))
    terms = outside_terms(pulsed, count).at[:, 0].set(0)
    past = jnp.zeros((len(model.bank), len(inside)), shock.dtype)
    amplitudes = roll(model, past, jnp.tile(model.X, (count, 1)), first * inside[None], terms)
    both = echoes(model, count)
    response = model.W @ amplitudes.T + jnp.outer(shock - model.W @ inside, both[1])
    return response, states(amplitudes.T, model.bank, terms), *both


@compiled("steps")
def response(
    model: Model, shock: Array, steps: int, at: int | Array = -1, *, inputs: Array | None = None
) -> Array:
    """The effect (N, steps + 1) of adding ``shock`` (N,) to one snapshot, in the data's units.

    Its first column is that snapshot. The operator is held as it was at the time ``at``, a
    position. ``inputs`` (Q,) is added to the model's inputs at that one time too.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = np.array([[0.9], [0.5]]) ** np.arange(60)
    >>> model = core.estimate(data, rank=2, dynamics=core.Constant(ridge=0))
    >>> np.allclose(core.response(model, np.array([2.0, 0.0]), 2)[0], [2, 1.8, 1.62], atol=0.01)
    True
    """
    check_steps(steps)
    (N, _), dtype, units, scale = model.W.shape, model.G.dtype, model.units, model.inputs.scale
    pulse = jnp.zeros_like(scale) if inputs is None else jnp.asarray(inputs, dtype)
    if jnp.shape(shock) != (N,) or pulse.shape != scale.shape:
        raise ValueError(
            f"shock has the shape {jnp.shape(shock)} and inputs {pulse.shape}. They must have "
            f"{(N,)} and {scale.shape}: one value for each series, and one for each input."
        )
    T, gain = len(model.amplitudes.ages), units.weights / units.size
    time = time_of(model, at)
    model = frozen(model, path_at(model, time), steps + 1)
    found = _effect(model, jnp.asarray(shock, dtype) * gain, pulse / scale, steps + 1)[0]
    return jnp.where((time >= 0) & (time < T), found / gain[:, None], np.nan)


def _shock(W: Array, noise: Noise, series: Array, held: Array) -> tuple[Array, Array]:
    """The error (N,) that goes with one deviation of a ``series``, while those ``held`` have none.

    The second result is the covariance (R, R) of one observation's say in its part in the modes.
    """
    whole = jnp.sum(noise.loadings @ noise.modes * noise.loadings, axis=1) + noise.own
    error, seen = series * jnp.sqrt(whole), jnp.maximum(series, held)
    shock, unknown, _, distance = condition(W, noise, error, seen)
    shock *= reciprocal(root(distance))
    return shock, series.sum() * unknown + jnp.outer(shock @ W, shock @ W) / 2


def impulse(
    model: Model, order: Array, source: Cause, time: Array, orthogonal: Array, *, steps: int
) -> Banded:
    """The response (N, steps + 1) to one deviation of the ``source`` at that ``time``.

    Other series take the errors that go with it (Pesaran and Shin), but if ``orthogonal`` those
    before it take none, as in a Cholesky factor. The doubt is carried to first order.
    """
    left, count = residuals_of(model, order), steps + 1
    local, doubt = local_noise(model, left), doubt_of(model, left)
    noise, x = local.at(model.noise, time), left.X[time]
    earlier = (orthogonal & (jnp.cumsum(source.series[::-1])[::-1] > 0)).astype(x.dtype)
    shock, unsure = _shock(model.W, noise, source.series, earlier)
    C, model = at_all_times(model.belief.path, len(left.X))[time], frozen(model, x, count)
    found, U, inside, outside = _effect(model, shock, source.inputs, count)
    V, lags = doubt.at(x, C), jnp.arange(count, dtype=jnp.int32)

    def doubted(step: Array) -> tuple[Array, Array]:
        reaching = jnp.where((lags <= step)[:, None, None], inside[step - lags], 0)
        slopes = jnp.einsum("sra,sp->rap", reaching, U)  # of the amplitudes, by B
        moved = jnp.einsum("rap,kap->kr", slopes, model.G[1:])
        covariance = jnp.einsum("rap,ab,sbp->rs", slopes @ V, model.noise.modes, slopes)
        covariance += moved.T @ C @ moved
        bias = jnp.tensordot(slopes, doubt.bias, 2)
        return jnp.sum(model.W @ covariance * model.W, axis=1), model.W @ bias

    variance, bias = lax.map(doubted, lags)
    share = source.series.sum() / local.count[time]
    variance += share * spread(model._replace(noise=noise), unsure, 1 + 0 * share, inside, outside)
    return banded(found, variance.T, bias.T)

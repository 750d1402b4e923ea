"""``update``: a ``Model`` after more times."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._ahead import later_terms
from tvar_jax.core._answers import given_inputs, inward
from tvar_jax.core._compile import compiled
from tvar_jax.core._filter import Arrivals, advance, begin
from tvar_jax.core._fitted import Amplitudes, Latest, Model
from tvar_jax.core._linalg import AnyArray, library
from tvar_jax.core._surprise import surprise


def continued(model: Model, new: Arrivals, later: Array) -> tuple[Model, Array, Array]:
    """The model with the paths of k ``new`` times alone, their predictions (N, k) and surprises.

    ``later`` (k, Q) are their inputs. What is learnt at no speed holds for all time, and joins G.
    """
    (k, _), P, belief = new.values.shape, model.G.shape[2], model.belief
    terms = later_terms(model, later)
    end, run = advance(model, begin(model, model.latest.window), new, terms)
    held, lasting = new.trusted.any(axis=1).astype(terms.dtype), end.changes[0]
    doubts = end.doubts - belief.slices[None, :P, :P]
    model = model._replace(
        G=model.G.at[0].add(lasting),
        X=jnp.pad(run.x, ((0, 0), (1, 0)), constant_values=1),
        volatility=model.volatility._replace(path=run.h, recent=end.recent),
        belief=belief._replace(path=run.covariance, rates=jnp.full(k, belief.rates[-1])),
        amplitudes=Amplitudes(run.amplitudes, jnp.arange(k, dtype=terms.dtype), held),
        latest=Latest(end.window, end.changes - lasting[None], doubts, end.record, end.usual),
        log_likelihood=model.log_likelihood + run.density.sum(),
    )
    return model, run.predicted.T, surprise(run.usual, run.distance, run.count)


def paths_of(model: Model) -> tuple[AnyArray, ...]:
    """All that has a row for each step or each time, but for the inputs."""
    return model.X, model.volatility.path, *model.belief[:2], *model.amplitudes


def with_paths(model: Model, paths: list[AnyArray]) -> Model:
    """The model with others in their place."""
    X, h, path, rates, *amplitudes = paths
    return model._replace(
        X=X,
        volatility=model.volatility._replace(path=h),
        belief=model.belief._replace(path=path, rates=rates),
        amplitudes=Amplitudes(*amplitudes),
    )


def joined(old: Model, new: Model, seen: AnyArray) -> Model:
    """``old``, with all that ``continued`` learnt. ``seen`` (N,) counts each series' new values."""
    xp, units, ages = library(old.X, new.X), old.units, old.amplitudes.ages
    ages = ages[-1] + 1 + np.arange(len(new.X)).astype(ages.dtype)
    new = new._replace(amplitudes=new.amplitudes._replace(ages=ages))
    return with_paths(
        old._replace(
            G=new.G,
            volatility=new.volatility,
            latest=new.latest,
            log_likelihood=new.log_likelihood + xp.log(units.weights / units.size) @ seen,
        ),
        [xp.concatenate(pair) for pair in zip(paths_of(old), paths_of(new), strict=True)],
    )


@compiled()
def update(
    model: Model, new: Array, *, observed: Array | None = None, inputs: Array | None = None
) -> Model:
    """The ``model`` after the times ``new`` (N, k), which follow those that it has seen.

    W, V and every shape are kept, so this can be the body of a ``scan``: the paths drop their k
    oldest times. x_t and the noise's size follow the data, and the constant part of the operator
    goes on being learnt. ``observed`` (N, k) is false in gaps, and ``inputs`` is (Q, k).

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> data = 5 + np.cos(0.5 * np.arange(80) + np.arange(4)[:, None])
    >>> model = core.update(core.estimate(data[:, :60], rank=2), data[:, 60:70])
    >>> np.allclose(core.forecast(model, data[:, :70], steps=10), data[:, 70:], atol=0.02)
    True
    """
    converged, (model, values, seen) = model.converged, inward(model, new, observed, least=1)
    k, seen = values.shape[1], jnp.ones_like(values, bool) if seen is None else seen
    later = given_inputs(model, inputs, k, "of the new times")
    following = continued(model, Arrivals(values.T, seen.T, seen.T, jnp.ones(k, bool)), later)[0]
    model = joined(model, following, seen.sum(axis=1).astype(values.dtype))
    model = with_paths(model, [path[k:] for path in paths_of(model)])
    ages = jnp.minimum(
        model.amplitudes.ages, jnp.arange(len(model.amplitudes.ages), dtype=values.dtype)
    )
    whole = model.inputs.then(later)
    return model._replace(
        amplitudes=model.amplitudes._replace(ages=ages),
        inputs=whole._replace(values=whole.values[k:], ages=whole.ages[k:]),
        converged=converged,
    )

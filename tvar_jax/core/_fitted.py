"""``Model``: the probability model that ``estimate`` gives, as an immutable pytree."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tvar_jax.core._compile import compiled, precise
from tvar_jax.core._inputs import Inputs, terms_of
from tvar_jax.core._linalg import AnyArray, library, peak_signs
from tvar_jax.core._noise import Noise
from tvar_jax.core._params import Params

# The variance that a step may add to a prediction of later data, over the noise's.
SPEEDS = np.array([0, 1e-4, 1e-3, 1e-2, 1e-1, 1])


class Units(NamedTuple):
    """The model acts on ``(S − mean) × weights / size``, whose snapshots have mean square one."""

    mean: Any  # (N,), or None for a model of uncentred data, which has no level
    weights: Any  # (N,)
    size: Any  # ()
    middle: Any  # (N,), the middle of each series' range, in the model's units
    reach: Any  # (N,), the width of that range

    def inward(self, S: AnyArray) -> AnyArray:
        """From S (N, T) in the data's units to the model's."""
        centred = S if self.mean is None else S - self.mean[:, None]
        return centred * (self.weights / self.size)[:, None]

    def outward(self, values: AnyArray) -> AnyArray:
        """The inverse of ``inward``."""
        centred = values * (self.size / self.weights)[:, None]
        return centred if self.mean is None else centred + self.mean[:, None]


class Belief(NamedTuple):
    """The doubt about B_t, and how it goes on moving. k = K − 1 counts the directions."""

    path: Any  # (T − d, k, k), the covariance of x_t without its leading 1
    rates: Any  # (T − d,), the variance of its step to the next time
    slices: Any  # (K P, K P): the covariance of G is this ⊗ Λ
    unforeseen: Any  # (P,), how far each column of B may drift in later data, beyond G


class Volatility(NamedTuple):
    """The factor h_t on the noise's covariance."""

    path: Any  # (T − d,)
    rules: Any  # (RULES,), the weights of the rules that give it from earlier errors
    recent: Any  # (RULES,), their running means after the last time


class Search(NamedTuple):
    """The settings that the estimate came to, and where its search for the path began."""

    penalty: Any  # (), as a given one would be
    ridge: Any  # (), likewise
    loss: Any  # (rounds,), the negative log evidence of the amplitudes after each round
    rate: Any  # (), the mean variance of a step of x_t
    noise: Any  # (R, R)


class Amplitudes(NamedTuple):
    """The data within the modes, from which a pole is refined."""

    values: Any  # (T, R), a_t, with the fit's last fill in the gaps
    ages: Any  # (T,), the times before each in its trial
    held: Any  # (T,), 1 at a time that has any value


class Latest(NamedTuple):
    """Where the filter for later data stands. L counts its ``SPEEDS``."""

    window: Any  # (N, d), the last times, with expected values in their gaps
    changes: Any  # (L, R, P), to the constant part of B
    doubts: Any  # (L, P, P), what each has beyond the belief about that part
    record: Any  # (L,), the discounted −2 log likelihood of each
    usual: Any  # (2,), the law of recent errors, beside the model's


def untried(window: AnyArray, G: AnyArray, usual: AnyArray) -> Latest:
    """That of a model which has met no later data."""
    (_, R, P), L, xp = G.shape, len(SPEEDS), library(G)
    changes, doubts, record = (xp.zeros((L, *rest), G.dtype) for rest in ((R, P), (P, P), ()))
    return Latest(window, changes, doubts, record, usual)


class Model(NamedTuple):
    """A fitted time-varying autoregression, made by ``estimate``.

    In the model's ``units``, with amplitudes a_t = Wᵀ s_t and remainder r_t = s_t − W a_t:

        a_t = B_t u_t + ε_t,    B_t = Σ_k x_tk G_k,    r_t = Σ_j θ_j r_{t−j} + (K − W) ε_t + ρ_t

    The state u_t is a constant, then J terms of any inputs, and then each of the m filters of
    ``bank`` applied to the past of each amplitude. So it has P = 1 + J + m R entries.

    Attributes:
        W: (N, R), orthonormal.
        bank: (d, m), weights on the past, newest first.
        G: (K, R, P), the constant part of the operator and the directions in which it moves.
        X: (T − d, K), the expected x_t. Its first column is 1.
        remainder: (d,), θ.
        pooled: (d,), the long filter c, towards which θ and the operator are shrunk.
        opening: (R, R), the covariance of c's errors in the modes, for times with too short a past.
        noise: the covariance of ε_t and ρ_t, which h_t multiplies.
        volatility: h_t.
        belief: the covariances of x_t and of G.
        units: the way from the data's units to the model's.
        search: the penalty and the ridge, and the objective after each round.
        amplitudes: a_t at all T times.
        inputs: the outside series at those times.
        latest: what ``update`` goes on from.
        log_likelihood: of the last T − d times in the data's units, with x_t integrated out. With
            gaps it is that of the data as it was last filled, and is not a bound.
        converged: whether all is finite, and the last round gained under 0.01 a step.
    """

    # JAX arrays from the core, and NumPy arrays in a Fit.
    W: Any
    bank: Any
    G: Any
    X: Any
    remainder: Any
    pooled: Any
    opening: Any
    noise: Noise
    volatility: Volatility
    belief: Belief
    units: Units
    search: Search
    amplitudes: Amplitudes
    inputs: Inputs
    latest: Latest
    log_likelihood: Any
    converged: Any

    @property
    def params(self) -> Params:
        """The paper's factors of what A_t does within the modes.

        They act on the data less its mean and times its weights, not on the raw data. W, V and the
        time slices of G are orthonormal. V has d N rows, and is built each time that this is read.
        """
        return _on_series(self) if library(self.W, self.G) is np else _compiled_on_series(self)

    def _along_series(self) -> "Model":
        """Whether the first axis of each array runs along the series, and so shards like S."""
        units = jax.tree.map(lambda _: True, self.units)._replace(size=False)
        whole = jax.tree.map(lambda _: False, self)
        noise = whole.noise._replace(loadings=True, own=True)
        latest = whole.latest._replace(window=True)
        return whole._replace(W=True, noise=noise, units=units, latest=latest)


def term_count(model: Model) -> int:
    """J."""
    return model.G.shape[-1] - 1 - model.bank.shape[-1] * model.G.shape[-2]


def delays_of(model: Model) -> int:
    """L, the times at which each input may act."""
    Q = model.inputs.scale.shape[-1]
    return term_count(model) // Q - 1 if Q else 0


def outside_terms(model: Model, count: int) -> jax.Array:
    """The constant and the inputs' terms (count, 1 + J), at the last times of its inputs."""
    ones, (values, ages, *_), L = (
        jnp.ones((count, 1), model.G.dtype),
        model.inputs,
        delays_of(model),
    )
    if not L:
        return ones
    read = slice(-count - L - len(model.pooled), None)
    terms = terms_of(values[read], ages[read], model.pooled, L)
    return jnp.concatenate([ones, jnp.pad(terms, ((count, 0), (0, 0)))[len(terms) :]], axis=1)


def unforced(model: Model) -> AnyArray:
    """G (..., K, R, 1 + m R), without the weights of the inputs."""
    G, J = model.G, term_count(model)
    return library(G).concatenate([G[..., :1], G[..., 1 + J :]], -1) if J else G


def _signed_qr(A: AnyArray) -> tuple[AnyArray, AnyArray]:
    Q, R = library(A).linalg.qr(A)
    signs = peak_signs(Q)
    return Q * signs[..., None, :], R * signs[..., :, None]


def _orthonormal(model: Model) -> Params:
    """The factors on the amplitudes, with the matrix (K, K) that turns x_t in the place of X."""
    xp, (*batch, K, R, _), (d, m) = library(model.G), model.G.shape, model.bank.shape[-2:]
    # The last value comes first, so that V is the identity at order 1.
    lags, mix = _signed_qr(model.bank[..., ::-1])
    G = unforced(model)[..., 1:].reshape(*batch, K, R, m, R)[..., ::-1, :]
    G = xp.einsum("...ij,...kajb->...kaib", mix, G).reshape(*batch, K, R, -1)
    unit = xp.ones_like(G[..., :1, :1, :])
    if model.units.mean is not None:
        size = xp.reshape(model.units.size, (*batch, 1, 1, 1))
        G, unit = xp.concatenate([G, model.G[..., :1]], -1), xp.concatenate([unit, size], -1)
    slices, mix = _signed_qr(G.reshape(*batch, K, -1).mT)
    signs = peak_signs(model.X @ mix.mT)[..., None, :]
    slices, turn = slices * signs, mix.mT * signs
    G = (slices.mT.reshape(*batch, -1, *G.shape[-2:]) * unit).swapaxes(-3, -2)
    V = lags[..., :, None, :, None] * np.eye(R, dtype=G.dtype)[:, None, :].reshape(
        *(1,) * len(batch), 1, R, 1, R
    )
    return Params(model.W, G.reshape(*batch, R, -1), V.reshape(*batch, d * R, -1), turn)


def coordinates(model: Model) -> AnyArray:
    """The matrix (K, K) from a row of the model's X to one of its ``params``."""
    return _orthonormal(model).X


@precise
def on_amplitudes(model: Model) -> Params:
    """``Model.params`` with a V (d R, P) that reads amplitudes. A batch may lead every axis."""
    params = _orthonormal(model)
    return params._replace(X=model.X @ params.X)


def _on_series(model: Model) -> Params:
    W, G, V, X = on_amplitudes(model)
    *batch, N, R = W.shape
    V = W[..., None, :, :] @ V.reshape(*batch, -1, R, V.shape[-1])
    return Params(W, G, V.reshape(*batch, model.bank.shape[-2] * N, -1), X)


_compiled_on_series = compiled()(_on_series)

"""The higher-order SVD form of a fit."""

import jax.numpy as jnp
from jax import Array

from tvar_jax.core._compile import compiled
from tvar_jax.core._linalg import fine_basis, left_vectors, peak_signs
from tvar_jax.core._params import Params, from_slices, slices


@compiled()
def orthonormalize(params: Params) -> Params:
    """The same A_t as a higher-order SVD.

    W, V and X get orthonormal columns, each with its largest entry positive. Along each of its
    three axes, the slices of G are orthogonal and in order of falling norm. A factor of deficient
    rank ends in zero columns.

    >>> import numpy as np
    >>> from tvar_jax import core
    >>> S = 1 + np.random.default_rng(0).random((6, 40))
    >>> params = core.orthonormalize(core.sweep(core.init(S, rank=2), S))
    >>> np.allclose(params.X.T @ params.X, np.eye(2), atol=1e-5)
    True
    """
    factors, P = [params.W, params.V, params.X], params.V.shape[1]
    G, level = jnp.split(slices(params), [P], axis=1)
    bases = [fine_basis(factor) for factor in factors]

    def turn(G: Array, level: Array, axis: int, C: Array) -> tuple[Array, Array]:
        """Mix the slices along one axis. The level's column is not one of V's."""

        def mixed(F: Array) -> Array:
            return jnp.moveaxis(jnp.tensordot(C, F, (1, axis)), 0, axis)

        return mixed(G), level if axis == 1 else mixed(level)

    for axis, (Q, factor) in enumerate(zip(bases, factors, strict=True)):
        G, level = turn(G, level, axis, Q.T @ factor)
    for axis, Q in enumerate(bases):
        rotation = left_vectors(jnp.moveaxis(G, axis, 0).reshape(G.shape[axis], -1))
        rotation *= peak_signs(Q @ rotation)[None, :]
        factors[axis] = Q @ rotation
        G, level = turn(G, level, axis, rotation.T)
    W, V, X = factors
    return Params(W, from_slices(jnp.concatenate([G, level], axis=1)), V, X)

"""The higher-order SVD form of a fit."""

import jax.numpy as jnp

from tvar_jax.core._compile import compiled
from tvar_jax.core._linalg import fine_basis, left_vectors, peak_signs
from tvar_jax.core._params import Params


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
    R = params.W.shape[1]
    factors = [params.W, params.X, params.V]
    G = params.G.reshape(R, -1, R)
    bases = [fine_basis(factor) for factor in factors]
    G = jnp.einsum("ia,jc,kb,acb->ijk", *(Q.T @ F for Q, F in zip(bases, factors, strict=True)), G)
    for axis, Q in enumerate(bases):
        rotation = left_vectors(jnp.moveaxis(G, axis, 0).reshape(G.shape[axis], -1))
        rotation *= peak_signs(Q @ rotation)[None, :]
        factors[axis] = Q @ rotation
        G = jnp.moveaxis(jnp.tensordot(rotation, G, (0, axis)), 0, axis)
    W, X, V = factors
    return Params(W, G.reshape(R, -1), V, X)

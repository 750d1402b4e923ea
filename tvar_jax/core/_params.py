"""The model's parameters, and the per-lag form that they take inside a sweep."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from tvar_jax.core._data import Data, floating


class Params(NamedTuple):
    """The Tucker factors of ``A_t = W G (x_t ⊗ Vᵀ)``, as an immutable pytree.

    Attributes:
        W: (N, R), the spatial modes.
        G: (R, Rt * R), the core. ``G.reshape(R, Rt, R)[a, c, b]`` joins column ``a`` of W,
            column ``c`` of X and column ``b`` of V.
        V: (d * N, R), the modes of the lagged input, newest lag first.
        X: (T - d, Rt), the temporal modes.
    """

    # JAX arrays inside the core, and NumPy arrays in a Fit.
    W: Any
    G: Any
    V: Any
    X: Any


def stacked(params: Params, S: Data) -> tuple[Params, Data]:
    """Check the shapes, agree on a dtype, and reshape V to (d, N, R) so that it shards like S."""
    S = floating(S)
    W, G, V, X = (jnp.asarray(factor, S.dtype) for factor in params)
    (N, T), R = S.shape, W.shape[-1]
    d, Rt = T - X.shape[0], X.shape[-1]
    if d < 1 or (W.shape, G.shape, V.shape) != ((N, R), (R, Rt * R), (d * N, R)):
        raise ValueError(
            f"Params of shapes W {W.shape}, G {G.shape}, V {V.shape}, X {X.shape} do not belong to "
            f"S of shape {S.shape}. With S (N, T) and order d they must be (N, R), (R, Rt * R), "
            "(d * N, R) and (T - d, Rt): make them with core.init(S, rank, order)."
        )
    return Params(W, G, V.reshape(d, N, R), X), S


def unstacked(params: Params) -> Params:
    """Undo ``stacked``: V goes from (d, N, R) back to (d * N, R)."""
    return params._replace(V=params.V.reshape(-1, params.V.shape[-1]))

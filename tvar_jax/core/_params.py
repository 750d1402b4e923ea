"""The model's parameters, and the per-lag form that they take inside a sweep."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from tvar_jax.core._data import Data, floating


class Params(NamedTuple):
    """The Tucker factors of ``A_t = W G (x_t ⊗ Vᵀ)``, as an immutable pytree.

    The state u_t = Vᵀ z_t has P entries; in the paper P is R. A model with a level adds a last
    entry that is always 1, and G then has P + 1 columns for each column of X.

    Attributes:
        W: (N, R), the spatial modes.
        G: (R, Rt * P), the core. ``G.reshape(R, Rt, -1)[a, c, b]`` joins column ``a`` of W,
            column ``c`` of X and column ``b`` of V.
        V: (d * N, P), the modes of the lagged input, newest lag first.
        X: (T - d, Rt), the temporal modes.
    """

    # JAX arrays inside the core, and NumPy arrays in a Fit.
    W: Any
    G: Any
    V: Any
    X: Any

    def _along_series(self) -> "Params":
        """Whether the first axis of each array runs along the series, and so shards like S."""
        return Params(True, False, True, False)


def slices(params: Params) -> Any:
    """G as (R, P, Rt), or (R, P + 1, Rt) with a level: B_t is ``slices(params) @ x_t``."""
    return params.G.reshape(len(params.G), params.X.shape[1], -1).swapaxes(1, 2)


def from_slices(F: Any) -> Any:
    """Undo ``slices``."""
    return F.swapaxes(1, 2).reshape(len(F), -1)


def has_level(params: Params) -> bool:
    """Whether the state ends in a constant."""
    return bool(params.G.shape[1] > params.X.shape[1] * params.V.shape[-1])


def with_level(params: Params, U: Array, constant: Array | float = 1) -> Array:
    """The states Vᵀ z (P, ...), and under them the ``constant`` if the model has a level."""
    return jnp.concatenate([U, constant * jnp.ones_like(U[:1])]) if has_level(params) else U


def scale_level(params: Params, factor: Any) -> Params:
    """Multiply the level, if there is one, as a change of the data's unit would."""
    if not has_level(params):
        return params
    F = slices(params)
    last = (np.arange(F.shape[1]) == F.shape[1] - 1).astype(F.dtype)[None, :, None]
    return params._replace(G=from_slices(F * (1 - last + last * factor)))


def stacked(params: Params, S: Data) -> tuple[Params, Data]:
    """Check the shapes, agree on a dtype, and reshape V to (d, N, P) so that it shards like S."""
    S = floating(S)
    W, G, V, X = (jnp.asarray(factor, S.dtype) for factor in params)
    (N, T), R, P = S.shape, W.shape[-1], V.shape[-1]
    d, Rt = T - X.shape[0], X.shape[-1]
    cores = (R, Rt * P), (R, Rt * (P + 1))
    if d < 1 or (W.shape, V.shape) != ((N, R), (d * N, P)) or G.shape not in cores:
        raise ValueError(
            f"Params of shapes W {W.shape}, G {G.shape}, V {V.shape}, X {X.shape} do not belong to "
            f"S of shape {S.shape}. With S (N, T) and order d they must be (N, R), (R, Rt * P), "
            "(d * N, P) and (T - d, Rt): make them with core.init(S, rank, order)."
        )
    return Params(W, G, V.reshape(d, N, P), X), S


def unstacked(params: Params) -> Params:
    """Undo ``stacked``: V goes from (d, N, P) back to (d * N, P)."""
    return params._replace(V=params.V.reshape(-1, params.V.shape[-1]))

"""``fit``: from the user's data to a ``Fit``."""

import warnings
from collections.abc import Sequence
from typing import Any

import jax

from tvar_jax._fitting._estimate import estimate
from tvar_jax._fitting._intake import take_in
from tvar_jax._fitting._result import Fit
from tvar_jax._fitting._route import pose
from tvar_jax._fitting._settings import Settings, check_settings
from tvar_jax._fitting._spikes import spike_warning
from tvar_jax._labels import unwrap
from tvar_jax.core import Smooth, Switching

_WEAKEST_SINGLE_SHARE = 1e-10


def fit(
    data: Any,
    rank: int | str,
    order: int = 1,
    sweeps: int = 50,
    cg_steps: int = 5,
    *,
    dynamics: str | Smooth | Switching = "free",
    center: bool = False,
    standardize: bool = False,
    weights: Any = None,
    missing: float | Sequence[float] | None = None,
    time_axis: int | str | tuple[int, ...] | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
) -> Fit:
    """Fit a time-varying low-rank autoregression, y_t ≈ W G (x_t ⊗ Vᵀ) z_t.

    The same input gives the same result. Each column of W and V has its largest entry positive.
    With free dynamics each column of X has a positive product with its mode's amplitude, and
    otherwise its largest entry is positive too.

    Args:
        data: an array (NumPy, memory-mapped, JAX or Dask), a DataFrame or a DataArray. NaN and
            masked values are gaps. Series with no value at all are left out, and come back as NaN.
        rank: the number of spatial modes, or ``"auto"``.
        order: the number of past times that predict the next.
        sweeps: rounds of updates of G, W, V and X.
        cg_steps: conjugate-gradient steps in each update of V.
        dynamics: ``"free"`` is the paper's model, which describes the data but leaves A_t
            undetermined. ``"smooth"`` and ``"switching"``, or a ``Smooth`` or ``Switching``, also
            give spectra, change points and forecasts.
        center: subtract each series' mean.
        standardize: divide each series by its standard deviation.
        weights: a factor for each series, or ``"coslat"`` for √cos(latitude).
        missing: values that stand for a gap, such as -9999.
        time_axis: the axis or dimension of time, or several axes that together are time. By
            default the last axis of an array, a DataFrame's index, or a DataArray's time dimension.
        dtype: ``"float64"``, whether or not JAX's x64 switch is on, or ``"float32"``.
        progress: show progress bars. By default only on a terminal, and for long steps.

    Raises:
        InputError: if the data or a setting cannot be used, or the fit would not fit in memory.

    >>> import numpy as np, tvar_jax as tv
    >>> data = 5 + np.cos(0.3 * np.arange(100) + np.arange(8)[:, None])
    >>> fit = tv.fit(data, rank=3)
    >>> fit.spatial_modes.shape, fit.temporal_modes.shape
    ((8, 3), (99, 3))
    >>> np.allclose(fit.fitted(), data[:, 1:])
    True
    """
    given = (rank, order, sweeps, cg_steps, dynamics, center, standardize, missing, dtype, progress)
    settings = check_settings(Settings._make(given))
    with jax.enable_x64(True), jax.set_mesh(None):
        values, layout = unwrap(data, time_axis)
        with take_in(values, layout, settings, weights) as intake:
            result = Fit(estimate(pose(intake, settings), intake, settings), layout)
    if share := result._spike_share():
        warnings.warn(spike_warning(share), stacklevel=2)
    if settings.dtype == "float32" and result.variance_share.min() < _WEAKEST_SINGLE_SHARE:
        warnings.warn(
            f"Of the {result.rank} modes, some are under 1e-5 of the data, and float32 cannot tell "
            "them from rounding. Use dtype='float64', center=True or a lower rank.",
            stacklevel=2,
        )
    return result

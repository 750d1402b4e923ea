"""``fit``: from the user's data to a ``Fit``."""

from collections.abc import Sequence
from typing import Any

import jax

from tvar_jax._fit.advice import cautions
from tvar_jax._fit.free import fit_free
from tvar_jax._fit.intake import Intake, take_in
from tvar_jax._fit.penalised import fit_penalised
from tvar_jax._fit.settings import Settings, check_settings
from tvar_jax._labels import are_names, take_out, unwrap
from tvar_jax._result import Bounds, Fit, fitted_inputs
from tvar_jax._support import InputError, warn
from tvar_jax.core import Constant, Smooth, Switching


def fit(
    data: Any,
    rank: int | str = "auto",
    order: int | str | None = None,
    sweeps: int = 50,
    cg_steps: int = 5,
    *,
    dynamics: str | Smooth | Switching | Constant = "free",
    inputs: Any = None,
    center: bool | None = None,
    standardize: bool | None = None,
    weights: Any = None,
    missing: float | Sequence[float] | None = None,
    bounds: tuple[float | None, float | None] | str | None = "auto",
    time_axis: int | str | tuple[int, ...] | None = None,
    trial_axis: int | str | None = None,
    dtype: Any = "float64",
    progress: bool | None = None,
) -> Fit:
    """Fit a time-varying low-rank autoregression, y_t ≈ W G (x_t ⊗ Vᵀ) z_t.

    The same input gives the same result. Each column of W and V has its largest entry positive.
    With free dynamics each column of X has a positive product with its mode's amplitude, and
    otherwise its largest entry is positive too.

    Args:
        data: an array (NumPy, memory-mapped, JAX or Dask), a DataFrame, a DataArray, or a Dataset
            of variables that make one state. NaN and masked values are gaps. Series with no value
            at all are left out, and come back as NaN.
        rank: the number of spatial modes, or ``"auto"``.
        order: the number of past times that predict the next. Penalised dynamics also take
            ``"auto"``. By default ``"auto"`` under ``dynamics="auto"``, and otherwise 1.
        sweeps: rounds of updates of G, W, V and X. Penalised dynamics run at most 12.
        cg_steps: conjugate-gradient steps in each update of V, in the paper's model.
        dynamics: ``"free"`` is the paper's model, which describes the data but leaves A_t
            undetermined. ``"smooth"``, ``"switching"`` and ``"constant"``, or a ``Smooth``,
            ``Switching`` or ``Constant``, fit the probability model of ``core.estimate``, whose W
            is the principal components. They also give oscillations, spectra, change points and
            forecasts. ``"auto"`` chooses among them, and chooses the order and the scaling too.
        inputs: outside series that act on the data at the same time and after, under penalised
            dynamics: an array laid out like the data, pandas or xarray matched by time, or the
            names of columns or variables of ``data``.
        center: subtract each series' mean. Penalised dynamics then have a level of their own.
            By default only under ``"auto"`` and constant dynamics.
        standardize: divide each series by its standard deviation. By default only under
            ``dynamics="auto"``, and there only if the series seem to differ in their units. By
            default a Dataset's variables are balanced, if their units differ; False forbids that.
        weights: a factor for each series, or ``"coslat"`` for √cos(latitude).
        missing: values that stand for a gap, such as -9999.
        bounds: limits on forecasts, intervals and fills: ``(low, high)``, with None for an open
            side, or None. By default a floor of zero, if no value of the data is negative, and
            a series that has never fallen is not forecast to.
        time_axis: the axis or dimension of time, or several axes that together are time. By
            default the last axis of an array, a DataFrame's index, or a DataArray's time dimension.
        trial_axis: the axis, dimension, index level or column that tells separate recordings of
            one system apart, or 0 for a list of them. They may end in gaps, and so differ in
            length. No step is learnt across their joins, and results keep this axis.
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
    >>> tv.fit(data, dynamics="auto").oscillations().period.round(2)
    array([20.94])
    """
    given = (rank, order, sweeps, cg_steps, dynamics, center, standardize, missing, dtype, progress)
    settings = check_settings(Settings(*given, bounds))  # type: ignore[arg-type]
    settings = settings._replace(driven=inputs is not None)
    if isinstance(data, jax.core.Tracer):
        raise InputError(
            "A fit chooses sizes from the data, and so cannot run under jit, vmap or grad. Use "
            "core.estimate there, and Fit.from_model on its result."
        )
    if inputs is not None and settings.dynamics is None:
        raise InputError(
            "inputs need dynamics='auto', 'smooth', 'switching' or 'constant': the paper's model "
            "fits every time without them. Choose one of those."
        )
    if are_names(inputs):
        data, inputs = take_out(data, [inputs] if isinstance(inputs, str) else inputs, trial_axis)
    # Small arrays go to the devices all the time. What comes back from the data goes by `fetch`.
    with jax.enable_x64(True), jax.set_mesh(None), jax.transfer_guard_host_to_device("allow"):
        values, layout = unwrap(data, time_axis, trial_axis, settings.missing)
        with take_in(values, layout, settings, weights) as intake:
            if settings.dynamics is None:
                state = fit_free(intake, settings)
            else:
                held = intake.survey.present > 0
                raw, names = (None, ()) if inputs is None else fitted_inputs(inputs, layout, held)
                state = fit_penalised(intake, settings, raw)._replace(input_names=names)
    state = state._replace(bounds=_bounds(settings, intake), totals=intake.totals)
    for caution in cautions(state, layout, settings, intake):
        warn(caution)
    return Fit(state, layout)


def _bounds(settings: Settings, intake: Intake) -> Bounds:
    if not isinstance(settings.bounds, str):
        return Bounds(*settings.bounds)
    return Bounds(0.0, automatic=True) if intake.survey.low.min() >= 0 else Bounds()

"""All that a fit remembers, as plain arrays no larger than its factors."""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics import Model, Tracker, Transition
from tvar_jax._forecasts import Bands, Forecaster
from tvar_jax._prepare import Completion, Scaling
from tvar_jax.core import Params
from tvar_jax.core._internal import Dynamics


class Record(NamedTuple):
    """What every fit has beside its factors, in the solver's units. n counts the kept series."""

    loss: np.ndarray  # (sweeps,)
    amplitudes: np.ndarray  # (T, R)
    responses: np.ndarray  # (T - d, R): the prediction is W @ responses.T
    variance_share: np.ndarray  # (R,)
    missing: np.ndarray  # (k,) the sentinels
    missing_share: float
    unexplained: float  # the mean square of a value outside the span of W
    level: np.ndarray  # (n,) or empty: the series' means, if times had to be filled
    persistence: float  # the correlation by which they were; NaN if not
    centered: bool
    centred_share: np.ndarray = np.zeros(0)  # (R,) of the variance about the mean; empty if unknown


class Outlook(NamedTuple):
    """What intervals need beside the dynamics, where there is no forecaster."""

    residual_variance: np.ndarray  # (n,) outside the span of W


class Choices(NamedTuple):
    """How the settings of penalised dynamics came about."""

    automatic: str  # the names of the arguments that the fit chose, with spaces between
    about_zero: bool  # the modes are those of the centred data, but the dynamics turn about zero


class Bounds(NamedTuple):
    """The limits on forecasts and fills, in the input's units."""

    low: float = -np.inf
    high: float = np.inf
    automatic: bool = False  # a floor of zero, because no value was negative


class State(NamedTuple):
    """A fit without its labels. With free dynamics, all from ``dynamics`` on are None.

    The last two are None too if the record is too short for a backtest, or of format 1.

    With penalised dynamics V reads the amplitudes of W, so that no array grows with d N.
    """

    params: Params
    record: Record
    scaling: Scaling
    completion: Completion | None
    bounds: Bounds = Bounds()
    dynamics: Dynamics | None = None
    tracker: Tracker | None = None
    transition: Transition | None = None
    outlook: Outlook | None = None
    choices: Choices | None = None
    forecaster: Forecaster | None = None
    bands: Bands | None = None

    @property
    def model(self) -> Model | None:
        """The penalised dynamics, if there are any."""
        if self.dynamics is None or self.tracker is None or self.transition is None:
            return None
        return Model(self.params, self.dynamics, self.tracker, self.transition)

    def bounded(self, prepared: np.ndarray) -> np.ndarray:
        """From (n, k) as the solver sees them to (N, k) in the input's units, within the bounds."""
        return np.clip(self.scaling.undo(prepared), self.bounds.low, self.bounds.high)

    def allowing(self, matrix: np.ndarray) -> "State":
        """The state without its automatic floor, if this data goes below it."""
        broken = self.bounds.automatic and (matrix < 0).any()
        return self._replace(bounds=Bounds()) if broken else self

    @property
    def loss(self) -> np.ndarray:
        """The objective after each sweep, in the data's own unit, whose square can be infinite."""
        with np.errstate(over="ignore"):
            return self.record.loss * self.scaling.unit * self.scaling.unit

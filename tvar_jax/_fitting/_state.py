"""All that a fit remembers, as plain arrays no larger than its factors."""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics import Tracker
from tvar_jax._prepare._completion import Completion
from tvar_jax._prepare._scaling import Scaling
from tvar_jax.core import Params
from tvar_jax.core._dynamics import Dynamics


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


class Outlook(NamedTuple):
    """What forecasts need beside the tracker."""

    recent: np.ndarray  # (n, d) the last times, oldest first
    residual_variance: np.ndarray  # (n,) outside the span of W


class State(NamedTuple):
    """A fit without its labels. The last three are None for free dynamics."""

    params: Params
    record: Record
    scaling: Scaling
    completion: Completion | None
    dynamics: Dynamics | None
    tracker: Tracker | None
    outlook: Outlook | None

    @property
    def loss(self) -> np.ndarray:
        """The objective after each sweep, in the data's own unit, whose square can be infinite."""
        with np.errstate(over="ignore"):
            return self.record.loss * self.scaling.unit * self.scaling.unit

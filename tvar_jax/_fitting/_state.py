"""All that a fit remembers, as plain arrays no larger than its factors."""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics import Model, Tracker, Transition
from tvar_jax._errors import InputError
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
    """What forecasts need beside the dynamics."""

    residual_variance: np.ndarray  # (n,) outside the span of W


class Choices(NamedTuple):
    """How the settings of penalised dynamics came about."""

    automatic: str  # the names of the arguments that the fit chose, with spaces between
    about_zero: bool  # the modes are those of the centred data, but the dynamics turn about zero


class State(NamedTuple):
    """A fit without its labels. With free dynamics, the last five are None.

    With penalised dynamics V reads the amplitudes of W, so that no array grows with d N.
    """

    params: Params
    record: Record
    scaling: Scaling
    completion: Completion | None
    dynamics: Dynamics | None = None
    tracker: Tracker | None = None
    transition: Transition | None = None
    outlook: Outlook | None = None
    choices: Choices | None = None

    @property
    def model(self) -> Model | None:
        """The penalised dynamics, if there are any."""
        if self.dynamics is None or self.tracker is None or self.transition is None:
            return None
        return Model(self.params, self.dynamics, self.tracker, self.transition)

    @property
    def loss(self) -> np.ndarray:
        """The objective after each sweep, in the data's own unit, whose square can be infinite."""
        with np.errstate(over="ignore"):
            return self.record.loss * self.scaling.unit * self.scaling.unit


def require_finite(params: Params, losses: np.ndarray, dtype: np.dtype) -> None:
    """Refuse to hand out a fit that broke down."""
    if not all(np.isfinite(array).all() for array in (*params, losses)):
        raise InputError(
            f"The fit at rank {params.W.shape[1]} broke down in {dtype}: its factors are not "
            "finite. Try dtype='float64', standardize=True, or a lower rank."
        )

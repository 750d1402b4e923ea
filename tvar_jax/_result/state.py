"""All that a fit remembers, as plain arrays no larger than its factors and its last times."""

import dataclasses
from typing import NamedTuple, Protocol

import numpy as np

from tvar_jax._dynamics import Operators
from tvar_jax._forecasts import HeldOut, Runner
from tvar_jax._prepare import Completion, Scaling, falls
from tvar_jax.core import Model, Params
from tvar_jax.core._dynamics import Dynamics


class Record(NamedTuple):
    """What every fit has beside its factors, in the solver's units. n counts the kept series."""

    loss: np.ndarray  # (sweeps,)
    amplitudes: np.ndarray  # (T, R)
    responses: (
        np.ndarray
    )  # (T - d, R): the prediction is W @ responses.T. Empty if a model gives it.
    variance_share: np.ndarray  # (R,)
    missing: np.ndarray  # (k,) the sentinels
    missing_share: float
    unexplained: float  # the mean square of a value outside the span of W
    level: np.ndarray  # (n,) or empty: the series' means, if the paper's model had to fill times
    persistence: float  # the correlation by which they were; NaN if not
    centered: bool
    centred_share: np.ndarray = np.zeros(0)  # (R,) of the variance about the mean; empty if unknown


class Memory(NamedTuple):
    """What a fit with a model keeps of its data, in the solver's units."""

    last: np.ndarray  # (trials, n, d), up to each one's last value, with expected values in gaps
    present: np.ndarray  # (T,), how many series have a value at each time
    seen: np.ndarray  # the (n, T) mask as packed bits, or empty if each time has all series or none
    usual: np.ndarray  # (n,), the mean squared step; empty if too few were seen
    trail: np.ndarray = np.zeros((0, 6))  # (n, 6) after an update, for telling wild readings

    @property
    def end(self) -> int:
        """The position of the time after the last that holds a value."""
        return int(np.flatnonzero(self.present).max(initial=-1)) + 1

    @property
    def mask(self) -> np.ndarray | None:
        """What was observed (n, T), or None if all was."""
        n, T = self.last.shape[1], len(self.present)
        if self.seen.size:
            return np.unpackbits(self.seen, count=n * T).reshape(n, T).astype(bool)
        return None if self.present.all() else np.broadcast_to(self.present > 0, (n, T))


class Bounds(NamedTuple):
    """The limits on forecasts and fills, in the input's units."""

    low: float = -np.inf
    high: float = np.inf
    automatic: bool = False  # a floor of zero, because no value was negative


class Earlier(Protocol):
    """The answers that a fit of an earlier format must go on giving, and its model cannot."""

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The file, which is saved again as it was."""

    @property
    def operators(self) -> Operators:
        """With the saved transition, and the amplitudes as the dynamics saw them."""

    def trial(self, number: int) -> "Earlier":
        """The answers of one trial."""

    def before(self, state: "State", S: np.ndarray, first: int) -> np.ndarray:
        """The times that a forecast reads before S (n, k), which begins at position ``first``."""

    def forecast(self, state: "State", window: np.ndarray | None, steps: int) -> np.ndarray:
        """The times (n, steps) after a ``window`` with no gaps, or else after the fit's own."""

    def half_widths(
        self, state: "State", window: np.ndarray | None, ahead: np.ndarray, level: float
    ) -> np.ndarray:
        """Those (n, k) of its bands so many steps ``ahead`` (k,)."""

    def temporal_modes(
        self, state: "State", amplitudes: np.ndarray, observed: np.ndarray, ages: np.ndarray
    ) -> np.ndarray:
        """X (T − d, Rt) for other ``amplitudes`` (T, R)."""


class State(NamedTuple):
    """A fit without its labels. With free dynamics, all from ``dynamics`` on are left unset.

    With a model, ``params`` are its own, but V reads the amplitudes of W, so that no array grows
    with d N.
    """

    params: Params
    record: Record
    scaling: Scaling
    completion: Completion | None
    bounds: Bounds = Bounds()
    dynamics: Dynamics | None = None  # with the numbers that were used
    model: Model | None = None
    memory: Memory | None = None
    chosen: str = ""  # the names of the settings that the fit chose, with spaces between
    held_out: HeldOut | None = None  # unless the record is too short
    earlier: Earlier | None = None
    input_names: tuple[str, ...] = ()
    totals: np.ndarray = np.zeros(0, int)  # the series that have never fallen
    cycles: np.ndarray | None = None  # (k, 2): the frequency and share of those written back

    @property
    def runner(self) -> Runner:
        """What runs the model."""
        assert self.model is not None
        return Runner(self.model)

    @property
    def requested(self) -> Dynamics:
        """The dynamics, with "auto" for the weights that the model chose."""
        assert self.dynamics is not None
        own = {field.name for field in dataclasses.fields(self.dynamics) if field.init}
        chosen = own & {"penalty", "ridge"} & set(self.chosen.split())
        return dataclasses.replace(self.dynamics, **dict.fromkeys(chosen, "auto"))

    def bounded(self, prepared: np.ndarray) -> np.ndarray:
        """From (n, k) as the solver sees them to (N, k) in the input's units, within the bounds."""
        return np.clip(self.scaling.undo(prepared), self.bounds.low, self.bounds.high)

    def last_totals(self, window: np.ndarray | None = None) -> np.ndarray:
        """The running totals (j,) at the end of a prepared ``window`` (n, k), or of the fit."""
        assert self.memory is not None
        last = self.bounded((self.memory.last[-1] if window is None else window)[:, -1:])
        last = last[self.totals, 0]
        whole = np.abs(last - np.rint(last)) < 1e-12 * last  # but for the scaling's rounding
        return np.where(whole, np.rint(last), last)

    def allowing(self, matrix: np.ndarray) -> "State":
        """The state without those of its automatic floors that this data (N, k) goes below."""
        broken = self.bounds.automatic and (matrix < 0).any()
        if len(totals := self.totals) and self.memory and matrix.size:
            rows, last = matrix[totals], self.last_totals()
            totals = totals[~falls(rows) & ~(np.fmax.reduce(rows, axis=1) < last * (1 - 1e-6))]
        return self._replace(bounds=Bounds() if broken else self.bounds, totals=totals)

    @property
    def loss(self) -> np.ndarray:
        """The objective after each sweep. A sum of squares is in the data's own unit."""
        unit = 1 if self.model and not self.earlier else self.scaling.unit
        with np.errstate(over="ignore"):
            return self.record.loss * unit * unit

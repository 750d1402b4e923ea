"""Saved fits of formats 1 and 2. This module is frozen, and only loading imports it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvar_jax._dynamics import History, Operators, Transition, Trials, companion, led
from tvar_jax._forecasts import HeldOut
from tvar_jax._labels import Layout
from tvar_jax._prepare import Completion, Scaling
from tvar_jax._regimes import Question
from tvar_jax._result import schema
from tvar_jax._result.released import Bands, Forecaster, Tracker, last_columns, stand_in
from tvar_jax._result.state import Bounds, Memory, Record, State
from tvar_jax.core import Params, Smooth, Switching

# The arrays that are read from a penalised fit of format 2, written as in ``schema.GROUPS``.
_GROUPS = {
    "params": "W:nR G:R* V:*P X:tc",
    "record": "loss:* amplitudes:TR responses:tR variance_share:R missing:* missing_share: "
    "unexplained: level:* persistence: centered: centred_share:*",
    "scaling": "kept:N mean:N factor:N weight:N unit:",
    "bounds": "low: high: automatic:",
    "completion": "basis:nC mean:C covariance:CC noise:",
    "smooth": "penalty: ridge: time_rank:",
    "switching": "penalty: ridge: time_rank:",
    "tracker": "size: amplitudes:TR observed:T noise:T strict:",
    "transition": "shift:qq gain:qR read:Pq sharpen:qq",
    "outlook": "residual_variance:n",
    "choices": "automatic: about_zero:",
    "forecaster": "knots:K mode_weights:MRL mode_shares:KM operator:Rp operator_share:K "
    "rest_weights:Gm1l rest_shares:GKm fading:GK group:n deviation:n remainder:nr end: errors:2K",
    "bands": "scale:nK quantiles:K7 usual:n rules:K3",
}
# What the earlier files of these formats lack.
_DEFAULTS = {
    "record.centred_share": np.zeros(0),
    "bounds.low": np.array(-np.inf),
    "bounds.high": np.array(np.inf),
    "bounds.automatic": np.array(False),
}


def _lags(tracker: Tracker, forecaster: Forecaster | None) -> int:
    return max(tracker.operators.order, forecaster.mode_weights.shape[2] + 1 if forecaster else 0)


@dataclass(frozen=True, eq=False)
class _Answers:
    """The ``Earlier`` of a penalised fit. Without a forecaster, its last operator forecasts."""

    arrays: dict[str, np.ndarray]
    tracker: Tracker
    trials: Trials
    forecaster: Forecaster | None
    bands: Bands | None
    history: History  # of all the trials
    number: int = 0  # of this one

    @property
    def operators(self) -> Operators:
        return self.tracker.operators

    @property
    def lags(self) -> int:
        """How many times a forecast reads."""
        return _lags(self.tracker, self.forecaster)

    @property
    def end(self) -> int:
        """The position of the time that follows the fit's own past."""
        return self.forecaster.end if self.forecaster else len(self.operators.amplitudes)

    def trial(self, number: int) -> "_Answers":
        span = self.trials.spans[number]
        operators = self.operators.during(span)
        assert operators is not None
        tracker = self.tracker._replace(operators=operators, noise=self.tracker.noise[span])
        return replace(self, tracker=tracker, number=number)

    def past(self, state: State, window: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The amplitudes (R, lags) and the fewer remainders (n, k) that a forecast reads."""
        W, forecaster = np.asarray(state.params.W, float), self.forecaster
        if window is not None:
            recent = window[:, -(forecaster.remainder.shape[1] if forecaster else 1) :]
            return W.T @ window[:, -self.lags :], recent - W @ (W.T @ recent)
        if forecaster is None:
            amplitudes = self.operators.size * self.operators.amplitudes[-self.lags :].T
            return amplitudes, np.zeros((len(W), 1))
        return last_columns(state.record.amplitudes[: self.end].T, self.lags), forecaster.remainder

    def _following(self, past: tuple[np.ndarray, np.ndarray], steps: int) -> list[np.ndarray]:
        tracker, (amplitudes, rest) = self.tracker, past
        if self.forecaster is None:
            return [tracker.rolled(tracker.last, amplitudes, steps), np.zeros((len(rest), steps))]
        modes = self.forecaster.modes(tracker, amplitudes, steps)
        return [modes, self.forecaster.rest(rest, steps)]

    def forecast(self, state: State, window: np.ndarray | None, steps: int) -> np.ndarray:
        # An unstable forecast may leave the range of float64.
        with np.errstate(over="ignore", invalid="ignore"):
            amplitudes, rest = self._following(self.past(state, window), steps)
            return state.params.W @ amplitudes + rest

    def before(self, state: State, S: np.ndarray, first: int) -> np.ndarray:
        if (room := self.lags - S.shape[1]) <= 0:
            return S[:, :0]
        W, gap, past = np.asarray(state.params.W, float), first - self.end, self.past(state, None)
        amplitudes = state.record.amplitudes[: max(first, 0)].T
        rest = past[1][:, : max(past[1].shape[1] + gap, 0)]
        if gap > 2 * self.lags or not amplitudes.size:
            return np.repeat(S[:, :1], room, axis=1)
        if gap > 0:
            # The forecast across the gap is bent, so as to meet the first of the new values.
            modes, outside = self._following(past, gap + 1)
            missed = np.nan_to_num(S[:, 0] - W @ modes[:, -1] - outside[:, -1])
            inside, ramp = missed @ W, np.arange(1, gap + 1) / (gap + 1)
            amplitudes = np.hstack([past[0], modes[:, :-1] + np.outer(inside, ramp)])
            rest = np.hstack([past[1], outside[:, :-1] + np.outer(missed - W @ inside, ramp)])
        rest = rest[:, -amplitudes.shape[1] :]
        # A remainder that was bridged over a gap is not quite outside the modes.
        amplitudes = amplitudes + led(W.T @ rest, *amplitudes.shape)
        rest = rest if rest.size else np.nan_to_num(S[:, :1])
        return W @ last_columns(amplitudes, room) + last_columns(rest - W @ (W.T @ rest), room)

    def half_widths(
        self, state: State, window: np.ndarray | None, ahead: np.ndarray, level: float
    ) -> np.ndarray:
        amplitudes, rest = self.past(state, window)
        if self.forecaster and self.bands:
            values = state.params.W @ amplitudes[:, -rest.shape[1] :] + rest
            return self.bands.half_widths(self.forecaster.knots, values, ahead, level)
        start = self.history.part(self.number).edges(Question())[-2]
        return self.tracker.half_widths(start, amplitudes, int(ahead[-1]), level)[:, ahead - 1]

    def temporal_modes(
        self, state: State, amplitudes: np.ndarray, observed: np.ndarray, ages: np.ndarray
    ) -> np.ndarray:
        return self.tracker.path(amplitudes, observed, ages)


def _from_1(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Format 1 had V on the series, and a companion matrix."""
    W, V = arrays["params.W"], arrays["params.V"]
    lags = np.linalg.pinv(W.astype(float)) @ V.reshape(-1, len(W), V.shape[1])
    stacked = lags.reshape(-1, V.shape[1])
    added = {"params.V": stacked.astype(V.dtype), "tracker.strict": len(lags)}
    added |= {"choices.automatic": "", "choices.about_zero": False}
    moves = companion(stacked, W.shape[1])._asdict()
    added |= {f"transition.{name}": part for name, part in moves.items()}
    return arrays | {name: np.asarray(value) for name, value in added.items()}


def _groups(arrays: dict[str, np.ndarray], sizes: dict[str, int]) -> dict[str, list[Any]]:
    """The values of each group that is there. Their axes are checked, and added to ``sizes``."""
    found: dict[str, list[Any]] = {}
    for group in sorted({name.partition(".")[0] for name in arrays} & set(_GROUPS)):
        for name, axes in (f"{group}.{entry}".split(":") for entry in _GROUPS[group].split()):
            value = arrays[name]
            pairs = zip(axes, value.shape, strict=False)
            known = tuple(n if a == "*" else sizes.setdefault(a, n) for a, n in pairs)
            if value.ndim != len(axes) or known != value.shape:
                raise ValueError(f"its arrays do not agree in shape, as {name} shows")
            found.setdefault(group, []).append(value if value.ndim else value.item())
    return found


def _check(tracker: Tracker, forecaster: Forecaster | None, sizes: dict[str, int]) -> None:
    """Refuse what agrees axis by axis, and still cannot belong together."""
    _, G, V, _ = tracker.operators.params
    d, (columns, over) = sizes["T"] - sizes["t"], divmod(G.shape[1], max(sizes["c"], 1))
    agree = len(V) == d * sizes["R"] and not over and columns - sizes["P"] in (0, 1)
    agree = agree and 1 <= tracker.strict <= d and tracker.operators.size > 0
    if agree and forecaster:
        agree = sizes["p"] == columns and sizes["l"] + 1 == sizes["r"] <= _lags(tracker, forecaster)
        agree &= 0 < forecaster.end <= sizes["T"] and sizes["K"] > 0
        agree &= set(forecaster.group.tolist()) <= set(range(sizes["G"]))
    if not agree:
        raise ValueError("its arrays do not agree in shape")


def _memory(state: State, answers: _Answers) -> Memory:
    """The file tells only which times had enough values, and which was the last to have any."""
    n, d, operators = len(state.params.W), answers.lags, answers.operators
    amplitudes, rest = answers.past(state, None)
    last = (state.params.W @ amplitudes + led(rest, n, d))[None]
    if answers.trials.separate:
        ends = np.maximum(answers.trials.edges[1:, None] + np.arange(-d, 0), 0)
        last = state.params.W @ (operators.size * operators.amplitudes[ends].mT)
    present = np.where(operators.observed, n, 1) * (np.arange(len(operators.ages)) < answers.end)
    usual = answers.bands.usual if answers.bands else np.zeros(0)
    return Memory(last, present, np.zeros(0, np.uint8), usual)


def opened(arrays: dict[str, np.ndarray], version: int, layout: Layout) -> State:
    """The state of the file of that format ``version``, which holds these ``arrays``."""
    whole = _DEFAULTS | arrays
    if not any(name.startswith(("tracker.", "smooth.", "switching.")) for name in arrays):
        state = schema.from_arrays(whole, layout.n_series, layout.n_times)
        if state.record.responses.shape != state.params.X.shape:
            raise ValueError("its arrays do not agree in shape, as record.responses shows")
        if state.completion is None and "completion.mean" in arrays:
            raise KeyError("completion.basis")
        return state
    sizes = {"N": layout.n_series, "T": layout.n_times, "n": int(arrays["scaling.kept"].sum())}
    sizes |= {digit: int(digit) for digit in "1237"}
    parts = _groups(_from_1(whole) if version == 1 else whole, sizes)

    params, record = Params(*parts["params"]), Record(*parts["record"])
    dynamics = Smooth(*parts["smooth"]) if "smooth" in parts else Switching(*parts["switching"])
    size, amplitudes, observed, noise, strict = parts["tracker"]
    trials, saved = Trials.of(layout.spans, layout.has_trials), Transition(*parts["transition"])
    (residual_variance,) = parts["outlook"]
    operators = Operators(params, dynamics, size, amplitudes, observed, trials.ages, saved)
    tracker = Tracker(operators, noise, strict, residual_variance)
    forecaster = bands = held_out = None
    if "forecaster" in parts or "bands" in parts:
        forecaster, bands = Forecaster(*parts["forecaster"]), Bands(*parts["bands"])
        held_out = HeldOut(forecaster.knots, forecaster.errors, np.ones_like(bands.quantiles))
    _check(tracker, forecaster, sizes)
    model = stand_in(tracker, forecaster, bands, _lags(tracker, forecaster))
    answers = _Answers(
        arrays, tracker, trials, forecaster, bands, History(operators, model, trials)
    )

    # Dynamics that turn about zero must not be summed up as "series centred".
    chosen, about_zero = parts["choices"]
    chosen = " ".join(name for name in chosen.split() if name != "center" or not about_zero)
    completion = Completion(*parts["completion"]) if "completion" in parts else None
    state = State(params, record, Scaling(*parts["scaling"]), completion, Bounds(*parts["bounds"]))
    return state._replace(
        dynamics=dynamics,
        model=model,
        memory=_memory(state, answers),
        chosen=chosen,
        held_out=held_out,
        earlier=answers,
    )

"""How the model forecasts times that it was not fitted to, and so how wide its bands must be."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from tvar_jax._dynamics import Form, Solver, after_zeros, at_times, led, resized
from tvar_jax._forecasts.running import Drive, Runner

_LEVELS = np.array([0.25, 0.5, 0.7, 0.8, 0.9, 0.95, 0.99])
_HELD_OUT = 0.2  # of the times, the last
_FEWEST_TIMES = 4  # held out, for the trial to tell anything
_ORIGINS, _KNOTS, _FURTHEST = 24, 8, 128
_PRIOR = 2  # independent forecasts: what the model's own Gaussian band counts for
_MOST = 10  # times the size that it expected: the most that errors count for, in the mean
_LOSING = 1.02
_FURTHEST_SCORE = 7
_TIMES_A_LAG = 2.5


class HeldOut(NamedTuple):
    """Errors on the last fifth of the times, of the same form fitted to those before."""

    horizons: np.ndarray  # (H,), rising from 1
    errors: np.ndarray  # (2, H): their mean square in deviations, then the last value's
    widths: np.ndarray  # (H, Q): quantiles of their size, over those that the model expected

    def record(self, steps: int) -> tuple[float, float]:
        """The error over that many steps, in deviations, and that of the last value."""
        ahead = np.arange(1, min(steps, self.horizons[-1]) + 1)
        ours, last = (np.sqrt(self._between(each, ahead).mean()) for each in self.errors)
        return float(ours), float(last)

    def loses(self, steps: int) -> bool:
        """Whether the last value did clearly better over that many steps."""
        ours, last = self.record(steps)
        return ours > _LOSING * last + 1e-9

    def stretch(self, level: float, ahead: np.ndarray) -> np.ndarray:
        """The factor on the model's band of that ``level``, so many steps ``ahead``."""
        normal = ndtri((1 + np.append(_LEVELS, level)) / 2)
        widths = [np.interp(normal[-1], normal[:-1], each) for each in self.widths]
        return self._between(np.array(widths), ahead)

    def _between(self, values: np.ndarray, ahead: np.ndarray) -> np.ndarray:
        return np.interp(np.log(ahead), np.log(self.horizons), values)


def half_widths(
    variance: np.ndarray, ahead: np.ndarray, level: float, steps: int, trial: HeldOut | None
) -> np.ndarray:
    """Those of bands for errors of that ``variance`` (n, k), so many steps ``ahead`` (k,).

    The variance is known from that many fitted ``steps``.
    """
    stretch = 1 if trial is None else trial.stretch(level, ahead)
    return stdtrit(max(steps - 1, 1), (1 + level) / 2) * stretch * np.sqrt(variance)


def widened(scores: np.ndarray, ahead: np.ndarray, steps: int, trial: HeldOut | None) -> np.ndarray:
    """Normal ``scores`` (..., k), each moved to the end of the band that has its level."""
    grid = np.linspace(0, _FURTHEST_SCORE, 257)
    ends = np.array(
        [
            half_widths(np.ones(1), ahead, 2 * ndtr(z) - 1, steps, trial) * np.ones(len(ahead))
            for z in grid
        ]
    )
    moved = [np.interp(np.abs(scores[..., k]), grid, ends[:, k]) for k in range(len(ahead))]
    return np.sign(scores) * np.stack(moved, axis=-1)


def _earlier(solver: Solver, form: Form, count: int) -> Runner:
    """The ``form``, fitted without the last ``count`` times."""
    summary, times = solver.summary, len(solver.summary.ages)
    order = min(form.order, max(int((solver.times - count) / _TIMES_A_LAG), min(form.order, 8)))
    earlier = summary._replace(
        rows=led(summary.rows[:, :-count], *summary.rows.shape),
        ages=led(summary.ages[:-count], times, fill=-1),
        held=led(summary.held[:-count], times),
        inputs=after_zeros(summary.inputs[:-count], times),
    )
    form = form._replace(order=order)
    model = solver.on(earlier).unrefined(form)
    rows = summary.rows[:, -solver.times : -count]
    low, high = rows.min(axis=1), rows.max(axis=1)
    model = model._replace(units=model.units._replace(middle=(low + high) / 2, reach=high - low))
    return Runner(resized(at_times(model, slice(-1, None)), solver.sizes(form)))


def _widths(sizes: np.ndarray, count: float) -> np.ndarray:
    """The quantiles (Q,) of ``sizes`` over the normal ones, as far as ``count`` forecasts show."""
    if not len(sizes):
        return np.ones(len(_LEVELS))
    ratios = np.quantile(sizes, _LEVELS) / ndtri((1 + _LEVELS) / 2)
    return (_PRIOR + count * ratios) / (_PRIOR + count)


def hold_out(solver: Solver, form: Form, seen: np.ndarray | None) -> HeldOut | None:
    """Try the ``form`` on a solver's summary, of which only what is ``seen`` (padded) is scored."""
    (n, T), summary = (solver.rows, solver.times), solver.summary
    count = int(_HELD_OUT * T)
    if count < _FEWEST_TIMES or T - count < form.order + count:
        return None
    rows, ages = np.asarray(summary.rows[:n, -T:], float), summary.ages[-T:]
    seen = np.ones((n, T), bool) if seen is None else seen[:n, -T:]
    deviations, furthest = rows.std(axis=1), min(count // 2, _FURTHEST)
    scored = seen & ((summary.say[:n] > 0) & (deviations > 1e-12 * deviations.max()))[:, None]
    times = np.arange(T - count, T)
    times = times[(ages[times] >= form.order) & seen[:, times - 1].any(axis=0)]
    # Evenly spaced origins could all fall on one phase of a cycle.
    origins = np.random.default_rng(0).permutation(times)[:_ORIGINS]
    if not len(origins) or not scored[:, origins].any():
        return None

    runner, found = _earlier(solver, form, count), np.full((3, len(origins), n, furthest), np.nan)
    for number, start in enumerate(origins):
        past = slice(start - min(runner.recalled, ages[start]), start)
        following = ages[start : start + furthest]
        steps = int(np.sum(following == ages[start] + np.arange(len(following))))
        truth = np.where(scored[:, start:][:, :steps], rows[:, start:][:, :steps], np.nan)
        drive = Drive(
            *np.split(summary.inputs[-T:][start - ages[start] : start + steps], [ages[start]])
        )
        found[0, number, :, :steps] = runner.mean(rows[:, past], steps, drive) - truth
        found[1, number, :, :steps] = rows[:, [start - 1]] - truth
        found[2, number, :, :steps] = runner.variance(rows[:, past], np.ones(T)[past], steps, drive)
    counted = ~np.isnan(found[1])
    errors = np.nan_to_num(found[:2], nan=1e9).clip(-1e9, 1e9)
    squares = (errors / np.maximum(deviations, 1e-100)[:, None]) ** 2
    # The whole model has seen what took this one by surprise, and must not widen for it twice.
    least = np.sum(counted * errors[0] ** 2, axis=0) / np.maximum(counted.sum(axis=0), 1) / _MOST**2
    sizes = np.abs(errors[0]) / np.sqrt(np.maximum(np.nan_to_num(found[2]), least) + 1e-200)
    moved = np.ptp(rows[:, :-count], axis=1, keepdims=True) > 1e-12 * deviations.max()

    horizons = np.unique(np.geomspace(1, furthest, _KNOTS).round().astype(int))
    # Each horizon stands for those nearest to it.
    nearest = np.abs(np.log(np.arange(1, furthest + 1)[:, None] / horizons)).argmin(axis=1)
    masks = {h: counted & (nearest == j) for j, h in enumerate(horizons)}
    masks = {h: mask for h, mask in masks.items() if mask.any()}
    seen_times = np.count_nonzero(scored[:, -count:].any(axis=0))

    def tried(mask: np.ndarray) -> int:
        return int(mask.any(axis=(1, 2)).sum())

    return HeldOut(
        np.array(list(masks)),
        np.transpose([squares[:, mask].mean(axis=1) for mask in masks.values()]),
        np.array(
            [_widths(sizes[m & moved], min(tried(m), seen_times / h)) for h, m in masks.items()]
        ),
    )

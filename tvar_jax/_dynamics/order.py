"""How long a memory the data needs, and whether it needs a level.

The shortest memory wins whose spectrum holds the data's main oscillations, unless a longer one
predicts clearly better. Each is judged with an operator that may drift, since a constant one
would take a change of the system for a need of more lags.
"""

from typing import NamedTuple

import numpy as np

from tvar_jax._dynamics.lags import Steps, best_order, seen_steps, usable
from tvar_jax._dynamics.memory import MOST_LAGS, Memory, reach, remember
from tvar_jax._dynamics.pilots import Pilot, pilot, stretches
from tvar_jax._dynamics.poles import Pole
from tvar_jax._dynamics.transitions import measurement_noise, transition

_RECENT = (2, 4, 8, 16, 32)
_TIMES_A_LAG = 6
# What a longer memory must take off the log variance of each component's errors. The second lag
# costs most, as it ends the plain reading of A_t as a map from one time to the next.
_FIRST_GAIN, _FURTHER_GAIN = 0.1, 0.02
_MAIN = 0.01  # the share of the variance from which an oscillation must be in the spectrum
_CLOSE = 0.02  # and how near, as a share of its frequency
_ABSENT = 0.25  # of an oscillation's mean power
_STANDS = 10  # and times the power at the frequencies around it
_MOST_SPECTRA = 2e6  # multiplications spent on eigenvalues for one look at a fit


class Evidence(NamedTuple):
    """The components, and what is known of them before any dynamics is fitted."""

    Y: np.ndarray  # (T, k)
    observed: np.ndarray  # (T,), bool
    noise: float  # the variance of one series outside the components
    cycles: list[Pole]
    apart: bool = False  # some of the unseen times part trials, and no lag may reach across them


class Form(NamedTuple):
    """A memory, a level or none, and the point about which the components are taken."""

    memory: Memory
    level: bool
    offset: np.ndarray  # (k,), added to the components


class _Trial(NamedTuple):
    form: Form
    fit: Pilot
    cost: float  # −2 log marginal likelihood
    lacks: float  # the power of the main oscillations that its spectrum misses


def sample(count: int, side: int) -> np.ndarray:
    """Evenly spread indices of as many of `count` operators of that side as one can afford."""
    return np.unique(np.linspace(0, count - 1, max(int(_MOST_SPECTRA / side**3), 16)).astype(int))


def comes_and_goes(cycle: Pole, Y: np.ndarray) -> bool:
    """Whether some quarter of the components Y (T, k) all but lacks the oscillation."""
    seen = (Y - Y.mean(axis=0)) @ cycle.pattern[: Y.shape[1]].conj()
    seen *= np.exp(-1j * cycle.exponent.imag * np.arange(len(Y)))
    spectra = np.abs(np.fft.fft(seen[: len(Y) // 4 * 4].reshape(4, -1))) ** 2
    around = np.median(spectra.take(np.r_[-8:0, 1:9], axis=1, mode="wrap"), axis=1)
    own = spectra[:, 0]
    return bool(np.any((own < _ABSENT * own.mean()) & (own < _STANDS * around)))


def missed(cycles: list[Pole], Y: np.ndarray, eigenvalues: np.ndarray, slack: float) -> list[Pole]:
    """The main oscillations of Y (T, k) to which no eigenvalue comes near, at any time.

    One that comes and goes has no true growth over the whole record, so it is enough that it lies
    under the resonance of an eigenvalue.
    """
    exponents = np.log(eigenvalues.real + 1j * np.abs(eigenvalues.imag) + 1e-300).ravel()
    resonant = exponents[np.abs(exponents.real) < exponents.imag / 2]

    def near(cycle: Pole) -> bool:
        s = cycle.exponent
        allowed = slack * _CLOSE * s.imag + abs(s.real) + 3 * np.hypot(*cycle.errors)
        if np.abs(exponents - s).min() < allowed:
            return True
        under = np.abs(resonant.imag - s.imag) < allowed + np.abs(resonant.real)
        return bool(under.any()) and comes_and_goes(cycle, Y)

    least = _MAIN * Y.var(axis=0).sum()
    return [cycle for cycle in cycles if cycle.power > least and not near(cycle)]


class _Judge:
    """Fits forms of up to `most` recent lags, all to the same times."""

    def __init__(self, evidence: Evidence, most: int) -> None:
        self.evidence, observed = evidence, evidence.observed
        lags = most if evidence.apart else max(usable(observed, most + 1) - 1, 1)
        self.common = seen_steps(observed, lags)
        self.common[:most] = False
        self.count, self.k = max(int(self.common.sum()), 2), evidence.Y.shape[1]
        self.price = np.log(self.count)

    def trial(
        self, recent: int, order: int, level: bool, offset: np.ndarray, near: _Trial | None = None
    ) -> _Trial:
        """Fit one form. The choices that its likelihood does not count are charged for."""
        Y, observed, outside, cycles, apart = self.evidence
        memory = remember(Y + offset, observed, level, recent, order, cycles, apart)
        steps = (
            memory._replace(strict=order if apart else 1)
            .steps(Y + offset, observed, level)
            .only(self.common)
        )
        fit = pilot(stretches(steps), None, None, level=level, near=near.fit if near else None)
        cost = fit.cost + self.price * (self.k * memory.spare / 2 + 2 * (level or offset.any()))
        noise = measurement_noise(steps, fit.operators, fit.lengths, outside) if order == 1 else 0
        some = fit.operators[sample(len(fit.operators), memory.V.shape[2])]
        whole = steps.only(np.arange(len(Y)) >= order)
        eigenvalues = transition(memory.V, whole, noise).eigenvalues(some)
        lacks = sum(c.power for c in missed(cycles, Y, eigenvalues, 1))
        return _Trial(Form(memory, level, offset), fit, cost - _averaging(steps, fit, noise), lacks)

    def anchored(self, start: _Trial, anchors: list[tuple[bool, np.ndarray]]) -> _Trial:
        """The same memory with the best of the `anchors`, each a level and an offset."""
        memory, level, offset = start.form
        others = [each for each in anchors if each[0] != level or each[1] is not offset]
        trials = [self.trial(memory.recent, len(memory.V), *each, start) for each in others]
        return min([start, *trials], key=lambda trial: (trial.lacks > start.lacks, trial.cost))

    def prefers(self, longer: _Trial, shorter: _Trial) -> bool:
        """Whether a longer memory is worth having."""
        if longer.lacks != shorter.lacks:
            return longer.lacks < shorter.lacks
        gain = _FIRST_GAIN if len(shorter.form.memory.V) == 1 else _FURTHER_GAIN
        return bool(longer.cost < shorter.cost - self.k * (gain * self.count + self.k * self.price))


def _averaging(steps: Steps, fit: Pilot, noise: float) -> float:
    """The most that more lags could gain by averaging away noise that is allowed for already."""
    if not noise:
        return 0.0
    A = fit.operators[:, :, : steps.Y.shape[1]]
    passed = noise * np.mean(A @ A.mT, axis=0)
    shares = np.linalg.eigvals(np.linalg.lstsq(fit.noise, passed)[0]).real
    return -float(steps.seen.sum() * np.log1p(-np.clip(shares, 0, 0.5)).sum())


def choose_form(
    evidence: Evidence, order: int | None, *, level: bool, origin: np.ndarray | None
) -> Form:
    """Choose the order if that is None, and the memory for it.

    A level is considered if `level` says so. So is a system with none about the `origin` (k,), the
    point at which the components lie when the data is zero, if that is given.
    """
    (Y, observed, _, cycles, apart), k = evidence, evidence.Y.shape[1]
    zero = np.zeros(k)
    anchors = [(False, zero), (True, zero)][: 1 + level]
    anchors += [] if origin is None else [(False, -origin)]
    if order is not None:
        recent = min(order, max(MOST_LAGS // k, 1))
        if len(anchors) == 1:
            return Form(remember(Y, observed, False, recent, order, cycles, apart), False, zero)
        judge = _Judge(evidence, recent)
        return judge.anchored(judge.trial(recent, order, *anchors[0]), anchors).form

    room = min(max(min(MOST_LAGS, observed.sum() // _TIMES_A_LAG) // k, 1), _RECENT[-1])
    room = max(usable(observed, room + 1) - 1, 1) if apart else room
    enough = best_order(Y, observed, room)
    ladder = [recent for recent in _RECENT if recent < 2 * enough and recent <= room]
    judge = _Judge(evidence, max(ladder, default=1))
    best = first = judge.anchored(judge.trial(1, 1, *anchors[0]), anchors)
    anchor, last = first.form[1:], first
    for recent in ladder:
        before, last = last, judge.trial(recent, recent, *anchor, last)
        if judge.prefers(last, best):
            best = last
        elif last.cost > before.cost > best.cost and not best.lacks:
            break
    recent = best.form.memory.recent
    if not apart and (order := reach(cycles, recent, len(Y))):
        longest = judge.trial(recent, order, *anchor, best)
        best = longest if judge.prefers(longest, best) else best
    return (best if best is first else judge.anchored(best, anchors)).form

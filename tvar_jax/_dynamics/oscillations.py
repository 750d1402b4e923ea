"""The oscillations of a stretch of time: its narrow lines, and the broad poles of what is left."""

import numpy as np

from tvar_jax._dynamics.lines import Search
from tvar_jax._dynamics.poles import Pole, find_poles, free_exponents
from tvar_jax._support import one_blas_thread

FEWEST_TIMES = 16
_FAINTEST_POLE = 1e-3  # of the variance
_SURE = 2  # times the least evidence for a line
_LEADING = 3
_FLANKS = 8  # half-widths
_WIDE = 3  # a half-width, in cycles over the record


def _overlap(one: Pole, other: Pole, spacing: float, widths: float = 1) -> bool:
    reach = abs(one.exponent.real) + widths * abs(other.exponent.real) + spacing
    return abs(one.exponent.imag - other.exponent.imag) < reach


def _together(search: Search, Y: np.ndarray, observed: np.ndarray) -> tuple[list[Pole], list[Pole]]:
    """The lines of Y (T, k), and the poles of what they leave.

    A wide line is measured better as a pole, so it stays in the data and gives way to one. So does
    a line that barely stands, if it may be one spike of a far stronger pole.
    """
    sharp: list[Pole] = []
    wide: list[Pole] = []
    spacing, doubtful = search.spacing, set()
    for line in search.lines:
        is_wide = line.peak.forcing and -line.peak.exponent.real > _WIDE * spacing
        found = Pole(line.peak.exponent, line.errors, line.pattern, search.amplitude(line))
        (wide if is_wide else sharp).append(found)
        doubtful |= {found.exponent} if line.margin < _SURE else set()
    poles = find_poles(Y - sum(line.signal for line in sharp), observed)
    spikes = {
        line.exponent
        for line in sharp
        if line.exponent in doubtful
        and any(pole.power > 2 * line.power and _overlap(line, pole, spacing, 2) for pole in poles)
    }
    if spikes:
        sharp = [line for line in sharp if line.exponent not in spikes]
        poles = find_poles(Y - sum(line.signal for line in sharp), observed)
    # Taking a line out leaves a little of it, the more the wider it is.
    crumbs = sum(line.power * min(_FLANKS * abs(line.exponent.real), 0.1) for line in sharp)
    poles = [
        pole
        for pole in poles
        if pole.power > crumbs + _FAINTEST_POLE * search.variance
        and not any(_overlap(pole, line, spacing, _FLANKS) for line in sharp)
    ]
    wide = [line for line in wide if not any(_overlap(pole, line, spacing) for pole in poles)]
    return sharp + wide, poles


def _rings(search: Search, pole: Pole) -> bool:
    """Take a pole out as a line, which is far sharper, if it is a decay from one start."""
    line = search.take(pole.exponent)
    rung = pole._replace(pattern=line.pattern, amplitude=search.amplitude(line))
    if line.peak.forcing or line.margin <= 1 or rung.power < pole.power / 2:
        search.swap(line, None)
        return False
    return True


def _spread(pole: Pole, Y: np.ndarray, observed: np.ndarray) -> Pole:
    """An oscillation of the leading components, with its pattern in all of Y (T, k)."""
    a = pole.amplitude[observed]
    real, imaginary = np.linalg.lstsq(np.column_stack([a.real, -a.imag]), Y[observed] / 2)[0]
    return pole._replace(pattern=np.append(pole.pattern, (real + 1j * imaginary)[_LEADING:]))


@one_blas_thread()
def find(Y: np.ndarray, observed: np.ndarray) -> list[Pole]:
    """The oscillations of the components Y (T, k) that stand above the noise, strongest first."""
    if observed.sum() < FEWEST_TIMES:
        return []
    spread = Y[observed].std(axis=0)
    varying = spread > 1e-9 * spread.max() + 1e-12 * np.abs(Y[observed]).max()
    if not varying.any():
        return []
    Y = (Y - Y[observed].mean(axis=0))[:, varying] / spread.max()
    search = Search(Y, observed)
    # Without noise, lines are each other's background, and are better found together.
    together = free_exponents(Y)
    search.assume(together[together.imag > search.spacing])
    search.scan()
    search.settle()
    lines, poles = _together(search, Y, observed)
    taken = [line.peak.exponent.imag for line in search.lines]
    new = [p for p in poles if all(abs(p.exponent.imag - at) > -p.exponent.real for at in taken)]
    if sum(_rings(search, pole) for pole in new):
        search.settle()
        lines, poles = _together(search, Y, observed)
    if not lines + poles and Y.shape[1] > _LEADING:
        # Each component raises the evidence that a line needs, be it part of that line or not.
        lines = [_spread(pole, Y, observed) for pole in find(Y[:, :_LEADING], observed)]
    back = spread.max() * np.eye(len(spread))[varying]
    found = [pole._replace(pattern=pole.pattern @ back) for pole in lines + poles]
    return sorted(found, key=lambda pole: -pole.power)

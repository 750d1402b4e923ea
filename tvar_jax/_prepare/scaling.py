"""Centring, standardising and weighting, with their inverse."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import norm

from tvar_jax._prepare.blocks import Rows
from tvar_jax._prepare.surveys import Survey, as_floats

# Each row of W is linear in its own series, so a series of this weight sways nothing and can still
# be brought back to its own units. One of weight zero could not.
_LEAST_WEIGHT = 1e-9
_FAINT = 1 / 30  # of the widest series' spread, so a thousandth of its variance
_APART = 10
_FEW_SERIES = 32


class Scaling(NamedTuple):
    """The solver sees ``(series - mean) * factor * weight / unit``. Each array is (n,).

    ``unit`` is a power of two that keeps squares in range, and changes no digit.
    """

    kept: np.ndarray  # false for a series with no value, such as land
    mean: np.ndarray
    factor: np.ndarray
    weight: np.ndarray
    unit: float

    @property
    def gain(self) -> np.ndarray:
        """The whole factor (n,) on each series."""
        return self.factor * self.weight / self.unit

    @property
    def is_identity(self) -> bool:
        """Whether it changes nothing."""
        return bool(self.kept.all() and not self.mean.any() and (self.gain == 1).all())

    def select(self, rows: Rows) -> "Scaling":
        """The scaling of some of the series."""
        kept, mean, factor, weight, unit = self
        return Scaling(kept[rows], mean[rows], factor[rows], weight[rows], unit)

    def apply(self, block: np.ndarray, missing: Sequence[float] = ()) -> np.ndarray:
        """The kept series of ``block`` (n, T) in float64, with NaN in the gaps.

        There is no copy if nothing changes.
        """
        own = self
        if not self.kept.all():
            block, own = block[self.kept], self.select(self.kept)
        block, gain = as_floats(block, missing), own.gain
        block = block - own.mean[:, None] if own.mean.any() else np.asarray(block, np.float64)
        return block * gain[:, None] if (gain != 1).any() else block

    def undo(self, prepared: np.ndarray) -> np.ndarray:
        """From (kept series, k) as the solver sees them to (n, k) in the input's units."""
        return self.undo_change(prepared) + self.mean[:, None]

    def undo_change(self, change: np.ndarray) -> np.ndarray:
        """Likewise for a difference between values, to which the mean does not apply."""
        return self.scatter(change / self.gain[self.kept, None])

    def shifted(self, shift: np.ndarray) -> "Scaling":
        """The scaling under which the solver sees each kept series ``shift`` (kept,) higher."""
        return self._replace(mean=self.mean - np.nan_to_num(self.undo_change(shift[:, None])[:, 0]))

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """From (kept series, k) to (n, k), with NaN for the others."""
        if self.kept.all():
            return values
        full = np.full((len(self.kept), values.shape[1]), np.nan, values.dtype)
        full[self.kept] = values
        return full


def drowned(survey: Survey) -> np.ndarray:
    """The series that seem to be in smaller units than the rest, and would get no dynamics.

    Among many series of one kind some are always faint. So unless the series are few, the faint
    ones count only as a group that stands well apart.
    """
    varying = np.flatnonzero(survey.spread > 1e-12 * survey.spread.max())
    varying = varying[np.argsort(survey.spread[varying])]
    spread = survey.spread[varying]
    ends = np.flatnonzero(spread < _FAINT * spread.max(initial=0))
    if len(varying) > _FEW_SERIES:
        ends = ends[
            (spread[ends + 1] > _APART * spread[ends]) & (ends + 1 >= len(varying) / _FEW_SERIES)
        ]
    return np.sort(varying[: ends.max(initial=-1) + 1])


def balance(survey: Survey, groups: Sequence[Sequence[slice]]) -> np.ndarray:
    """Factors (n,) that give each variable the same total variance, and leave the first as it is.

    Each of the ``groups`` lists the series of variables in one unit, which keep their proportions.
    """
    sizes = []
    for group in groups:
        spread, level = (
            np.concatenate([A[rows] for rows in group]) for A in (survey.spread, survey.mean)
        )
        # A variable that varies only by rounding is measured by its level instead.
        size = norm(spread) if norm(spread) > 1e-12 * norm(level) else norm(level)
        sizes.append(size / np.sqrt(len(group)))
    factors, first = np.ones(len(survey.counts)), next(filter(None, sizes), 1)
    for group, size in zip(groups, sizes, strict=True):
        for rows in group:
            factors[rows] = first / (size or first)
    return factors


def choose_scaling(
    survey: Survey,
    center: bool,
    standardize: bool,
    weights: np.ndarray | None,
    dtype: np.dtype,
    groups: Sequence[Sequence[slice]] = (),
) -> Scaling:
    """The scaling that the settings ask for. Unless it standardises, it balances the ``groups``."""
    kept, ones = survey.counts > 0, np.ones(len(survey.counts))
    mean = survey.mean if center else np.zeros_like(ones)
    factor, size = ones, survey.spread.max() if center else survey.peak
    if standardize:
        # A constant series has no spread, and is measured by its level instead.
        scale = np.where(survey.spread > 0, survey.spread, np.abs(survey.mean))
        factor = 1 / np.where(scale > 0, scale, 1)
    elif groups:
        factor = balance(survey, groups)
    if standardize or groups:
        size = np.max(factor * (survey.spread + np.abs(survey.mean - mean)))
    weight = ones
    if weights is not None:
        heaviest = weights[kept].max()
        weight = np.where(kept, np.maximum(weights, _LEAST_WEIGHT * heaviest), 1)
        size *= heaviest
    # Data of an ordinary size is left alone, which saves a copy.
    exponent = int(np.frexp(size)[1])
    unit = 1.0 if abs(exponent) <= np.finfo(dtype).maxexp // 32 else float(np.ldexp(0.5, exponent))
    return Scaling(kept, mean, factor, weight, unit)

"""dynamics="auto" on measured data, beside PyDMD's optimised DMD."""

import warnings
from collections.abc import Iterator

import jax
import numpy as np

import tvar_jax as tv

from . import inputs
from .measure import Case, Row, in_fresh_process, seconds


def _cells(name: str) -> np.ndarray:
    """The series (N, T) of a gridded data set that have values."""
    data = tv.datasets.sst("hadisst") if name == "HadISST" else tv.datasets.cylinder_wake()
    S = data.transpose(..., "time").to_numpy().reshape(-1, data.sizes["time"])
    return S[np.isfinite(S).all(axis=1)].astype(float)


_MOST = {"taxi": 1.5}  # times BOPDMD's time, where that is not 1


def _times(name: str) -> tuple[float, float, int, float]:
    """Our first fit and our second with their oscillations, their rank, and BOPDMD at that rank."""
    warnings.simplefilter("ignore")
    S = {"taxi": inputs.taxi, "Daymet": inputs.daymet}.get(name, lambda: _cells(name))()
    fits = []

    def fit() -> None:
        fits.append(tv.fit(S, dynamics="auto"))
        fits[-1].oscillations()

    jax.devices()
    first, later = (seconds(fit) for _ in range(2))
    from pydmd import BOPDMD

    rank, times = fits[0].rank, np.arange(float(S.shape[1]))
    return first, later, rank, seconds(lambda: BOPDMD(svd_rank=rank).fit(S, times))


def automatic() -> Iterator[Row]:
    """BOPDMD is told the rank. It finds one constant spectrum, with no changes or backtest."""
    for name in ("taxi", "Daymet", "HadISST", "wake"):
        first, later, rank, theirs = in_fresh_process(_times, name)
        yield Row(f"{name}: a later fit", later, "s")
        yield Row(f"{name}: first call less a later one", first - later, "s", at_most=4)
        yield Row(
            f"{name}: over `BOPDMD` at rank {rank}", later / theirs, "×", at_most=_MOST.get(name, 1)
        )


CASES = {
    "auto": Case('`dynamics="auto"` with its oscillations, on the four real data sets', automatic)
}

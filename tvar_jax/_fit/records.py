"""What the paper's fit records beside its factors, and the check that a fit is finite."""

import jax
import numpy as np

from tvar_jax._fit.intake import Intake
from tvar_jax._fit.route import Problem
from tvar_jax._fit.settings import Settings
from tvar_jax._result import Record, centred_share
from tvar_jax._support import InputError
from tvar_jax.core import Model, Params


def make_record(
    problem: Problem,
    intake: Intake,
    settings: Settings,
    *,
    losses: np.ndarray,
    amplitudes: np.ndarray,
    responses: np.ndarray,
    level: np.ndarray,
    orthonormal: np.ndarray,
    energy: float,
    total: float,
) -> Record:
    """``orthonormal`` (T, R) are the amplitudes of the modes once those are made orthonormal.

    ``energy`` is ‖S‖², and ``total`` is ‖Σ s_t‖². The rest are fields of the result.
    """
    energies = np.sum(orthonormal**2, axis=0)
    return Record(
        loss=np.asarray(losses, float),
        amplitudes=amplitudes,
        responses=responses,
        variance_share=energies / (energy or 1),
        missing=np.array(settings.missing),
        missing_share=float(1 - intake.counts.mean() / len(amplitudes)),
        unexplained=max(float(energy - energies.sum()), 0) / intake.counts.sum(),
        level=level,
        persistence=problem.persistence,
        centered=settings.center,
        centred_share=centred_share(orthonormal, energy, total),
    )


def require_finite(params: Params | Model, losses: np.ndarray, dtype: np.dtype) -> None:
    """Refuse to hand out a fit that broke down."""
    if not all(np.isfinite(array).all() for array in (*jax.tree.leaves(params), losses)):
        raise InputError(
            f"The fit at rank {params.W.shape[1]} broke down in {dtype}: its factors are not "
            "finite. Try dtype='float64', standardize=True, or a lower rank."
        )

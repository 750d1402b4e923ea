"""The core's refinement of a model's poles, in programs of few shapes."""

from typing import Any

import jax
import numpy as np

from tvar_jax._compute import pad, quick, standard
from tvar_jax.core import Model
from tvar_jax.core._fitted import Amplitudes
from tvar_jax.core._proposal import Sampled
from tvar_jax.core._refinement import PLACES, Lines, refine_poles
from tvar_jax.core._stretches import Span, excerpt

_LAGS, _FILTERS, _TIMES = 768, 8, 512  # Up to these, all sizes share one program.
_COARSE = 4096  # times, up to which padding to a power of two costs less than compiling


def _room(times: int, modes: int) -> tuple[int, int]:
    """Standard counts that hold these."""
    return standard(times, 1 if times <= _COARSE else 4, _TIMES), modes + -modes % 4


def refined(model: Model, span: Span, places: int, times: int) -> Lines:
    """The lines of a ``span``, in so many ``places``. Those of up to ``times`` share a program."""
    (values, ages, held), (B, bank) = excerpt(model, span)
    (d, m), (k, R, _), n = bank.shape, B.shape, int(span.length)
    (T, modes), filters = _room(times, R), _FILTERS if m <= _FILTERS else standard(m, 1, 32)
    weights = pad(B[:, :, 1:].reshape(k, R, m, R), k, modes, filters, modes, dtype=float)
    B = np.pad(weights.reshape(k, modes, -1), ((0, 0), (0, 0), (1, 0)))
    amplitudes = (
        pad(values[:n], T, modes, dtype=float),
        *(pad(each[:n], T, dtype=float) for each in (ages, held)),
    )
    given: Any = (
        Amplitudes(*amplitudes),
        Sampled(B, pad(bank, max(d, _LAGS), filters, dtype=float)),
        np.int32(n),
        np.arange(PLACES) < places,
    )
    with jax.enable_x64(True), jax.set_mesh(None):
        found = jax.tree.map(np.asarray, quick(refine_poles, once=T * modes <= 4 * _TIMES)(*given))
    lines = found.lines._replace(pattern=found.lines.pattern[:, :R])
    return found._replace(lines=lines, z=found.z[:, :n], present=found.present[:, :n])

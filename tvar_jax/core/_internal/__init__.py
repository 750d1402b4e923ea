"""What the core offers to the host code beside its public names. None of it is a promise."""

from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    BothWays,
    Data,
    Staircase,
    combine,
    project,
    project_z,
    squares,
    stored,
)
from tvar_jax.core._dynamics import Dynamics, as_dynamics, is_auto
from tvar_jax.core._eigen import iterated_vectors, random_guess
from tvar_jax.core._forecast import MEMORY, PENALTIES, Filter, advance, trust, warm_up
from tvar_jax.core._init import from_vectors, grams, singular_vectors
from tvar_jax.core._linalg import basis, epsilon, reciprocal, root
from tvar_jax.core._memory import canonical, predictive_columns
from tvar_jax.core._model import responses
from tvar_jax.core._params import from_slices, has_level, scale_level, slices, stacked
from tvar_jax.core._regression import (
    Prior,
    Stretches,
    Transitions,
    best_slices,
    jump_sizes,
    penalties,
    switching_path,
    with_ridge,
)
from tvar_jax.core._regular import advance_regular, begin_regular
from tvar_jax.core._solve import loop
from tvar_jax.core._tridiagonal import times

__all__ = [
    "MEMORY",
    "PENALTIES",
    "BothWays",
    "Data",
    "Dynamics",
    "Filter",
    "Prior",
    "Staircase",
    "Stretches",
    "Transitions",
    "advance",
    "advance_regular",
    "as_dynamics",
    "basis",
    "begin_regular",
    "best_slices",
    "canonical",
    "combine",
    "compiled",
    "epsilon",
    "from_slices",
    "from_vectors",
    "grams",
    "has_level",
    "is_auto",
    "iterated_vectors",
    "jump_sizes",
    "loop",
    "penalties",
    "predictive_columns",
    "project",
    "project_z",
    "random_guess",
    "reciprocal",
    "responses",
    "root",
    "scale_level",
    "singular_vectors",
    "slices",
    "squares",
    "stacked",
    "stored",
    "switching_path",
    "times",
    "trust",
    "warm_up",
    "with_ridge",
]

"""What the core offers to the host code beside its public names. None of it is a promise."""

from tvar_jax.core._ahead import (
    completed,
    echoes,
    mean,
    recalled_times,
    recent_noise,
    shock,
    variance,
)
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
from tvar_jax.core._estimate import (
    DIRECTIONS,
    filter_count,
    in_units,
    lift,
    measured_times,
    prior_of,
    summarise,
    summary_mask,
    summary_of,
)
from tvar_jax.core._filter import advance, begin
from tvar_jax.core._fitted import (
    Amplitudes,
    Belief,
    Search,
    Units,
    Volatility,
    coordinates,
    on_amplitudes,
)
from tvar_jax.core._forecast import MEMORY, PENALTIES, Filter, trust, warm_up
from tvar_jax.core._gaps import filled, step_errors
from tvar_jax.core._guesses import bridged
from tvar_jax.core._init import from_vectors, grams, singular_vectors
from tvar_jax.core._linalg import basis, epsilon, reciprocal, root
from tvar_jax.core._line import Line
from tvar_jax.core._long_filter import band_ends, block_costs
from tvar_jax.core._model import responses
from tvar_jax.core._noise import Noise
from tvar_jax.core._operator import learn_operator
from tvar_jax.core._oscillations import outside
from tvar_jax.core._params import has_level, scale_level, slices, stacked
from tvar_jax.core._placement import placed, written_places, written_spans
from tvar_jax.core._proposal import Sampled
from tvar_jax.core._refinement import PLACES, Lines, places, refine_poles
from tvar_jax.core._regression import Prior, Transitions, switching_path, with_ridge
from tvar_jax.core._regular import advance_regular, begin_regular
from tvar_jax.core._solve import loop
from tvar_jax.core._solver import (
    GAP_ROUNDS,
    STILL,
    Learnt,
    Plan,
    filters_of,
    finish,
    gap_round,
    path_rounds,
)
from tvar_jax.core._stretches import Span, excerpt, main_spans, stretch_starts
from tvar_jax.core._summary import SAMPLED, Summary, sampled
from tvar_jax.core._transform import path_of
from tvar_jax.core._tridiagonal import solve_path
from tvar_jax.core._volatility import RULES

__all__ = [
    "DIRECTIONS",
    "GAP_ROUNDS",
    "MEMORY",
    "PENALTIES",
    "PLACES",
    "RULES",
    "SAMPLED",
    "STILL",
    "Amplitudes",
    "Belief",
    "BothWays",
    "Data",
    "Dynamics",
    "Filter",
    "Learnt",
    "Line",
    "Lines",
    "Noise",
    "Plan",
    "Prior",
    "Sampled",
    "Search",
    "Span",
    "Staircase",
    "Summary",
    "Transitions",
    "Units",
    "Volatility",
    "advance",
    "advance_regular",
    "as_dynamics",
    "band_ends",
    "basis",
    "begin",
    "begin_regular",
    "block_costs",
    "bridged",
    "combine",
    "compiled",
    "completed",
    "coordinates",
    "echoes",
    "epsilon",
    "excerpt",
    "filled",
    "filter_count",
    "filters_of",
    "finish",
    "from_vectors",
    "gap_round",
    "grams",
    "has_level",
    "in_units",
    "is_auto",
    "iterated_vectors",
    "learn_operator",
    "lift",
    "loop",
    "main_spans",
    "mean",
    "measured_times",
    "on_amplitudes",
    "outside",
    "path_of",
    "path_rounds",
    "placed",
    "places",
    "prior_of",
    "project",
    "project_z",
    "random_guess",
    "recalled_times",
    "recent_noise",
    "reciprocal",
    "refine_poles",
    "responses",
    "root",
    "sampled",
    "scale_level",
    "shock",
    "singular_vectors",
    "slices",
    "solve_path",
    "squares",
    "stacked",
    "step_errors",
    "stored",
    "stretch_starts",
    "summarise",
    "summary_mask",
    "summary_of",
    "switching_path",
    "trust",
    "variance",
    "warm_up",
    "with_ridge",
    "written_places",
    "written_spans",
]

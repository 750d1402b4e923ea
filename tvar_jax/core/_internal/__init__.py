"""What the core offers to the host code beside its public names. None of it is a promise."""

from tvar_jax.core._ahead import (
    as_in_variance,
    completed,
    current,
    echoes,
    future,
    mean,
    recalled_times,
    recent_noise,
    shock,
    variance,
)
from tvar_jax.core._appraisal import Changes, appraised, examine, settled, spread
from tvar_jax.core._coefficient import Banded, Cause, coefficient
from tvar_jax.core._compile import compiled
from tvar_jax.core._data import (
    BothWays,
    Data,
    Gram,
    combine,
    project,
    project_z,
    squares,
    stored,
)
from tvar_jax.core._divisions import Division, Sum, Table, best, costs, summed, tabulate
from tvar_jax.core._dynamics import Dynamics, as_dynamics, is_auto
from tvar_jax.core._estimate import (
    DIRECTIONS,
    by_regimes,
    filter_count,
    in_units,
    lift,
    measured_times,
    prior_of,
    summarise,
    summary_mask,
    summary_of,
)
from tvar_jax.core._filter import Arrivals
from tvar_jax.core._fitted import (
    Amplitudes,
    Belief,
    Search,
    Units,
    Volatility,
    coordinates,
    delays_of,
    on_amplitudes,
    term_count,
    untried,
)
from tvar_jax.core._forecast import MEMORY, PENALTIES, Filter, trust, warm_up
from tvar_jax.core._gaps import filled, step_errors
from tvar_jax.core._guesses import bridged, observed_times
from tvar_jax.core._influence import connectedness, influence
from tvar_jax.core._init import from_vectors, grams, singular_vectors
from tvar_jax.core._inputs import MOST_DELAYS, Inputs, delay_count, inputs_of, no_inputs
from tvar_jax.core._knots import CELLS, WIDEST, Knots, grid, knots_of
from tvar_jax.core._linalg import basis, epsilon, reciprocal, root
from tvar_jax.core._line import Line
from tvar_jax.core._long_filter import band_ends, block_costs
from tvar_jax.core._memories import Priors, Regressands
from tvar_jax.core._model import responses
from tvar_jax.core._noise import Noise
from tvar_jax.core._operator import learn_operator
from tvar_jax.core._oscillations import outside
from tvar_jax.core._params import has_level, scale_level, slices, stacked
from tvar_jax.core._placement import placed, written_places, written_spans
from tvar_jax.core._proposal import Sampled
from tvar_jax.core._refinement import PLACES, Lines, places, refine_poles
from tvar_jax.core._regression import PathPenalty, Transitions, switching_path, with_ridge
from tvar_jax.core._regressors import room_for
from tvar_jax.core._regular import Sweeping, advance_regular, begin_regular
from tvar_jax.core._residuals import misfit
from tvar_jax.core._response import impulse
from tvar_jax.core._score_tests import causality, constancy, whiteness
from tvar_jax.core._solve import loop
from tvar_jax.core._solver import (
    GAP_ROUNDS,
    STILL,
    Learnt,
    Plan,
    divided,
    filters_of,
    finish,
    gap_round,
    path_rounds,
)
from tvar_jax.core._stretch_evidence import NEVER, SHORTEST, Stretch, stretch_of
from tvar_jax.core._stretches import Span, excerpt, main_spans, stretch_starts
from tvar_jax.core._summary import SAMPLED, Summary, sampled
from tvar_jax.core._transform import path_of
from tvar_jax.core._tridiagonal import small_inverse, solve_path
from tvar_jax.core._update import continued, joined, paths_of, with_paths
from tvar_jax.core._volatility import RULES
from tvar_jax.core._wild import LARGE, NEAR, WILD, sampled_steps, suspect, unbelieved, wildness

__all__ = [
    "CELLS",
    "DIRECTIONS",
    "GAP_ROUNDS",
    "LARGE",
    "MEMORY",
    "MOST_DELAYS",
    "NEAR",
    "NEVER",
    "PENALTIES",
    "PLACES",
    "RULES",
    "SAMPLED",
    "SHORTEST",
    "STILL",
    "WIDEST",
    "WILD",
    "Amplitudes",
    "Arrivals",
    "Banded",
    "Belief",
    "BothWays",
    "Cause",
    "Changes",
    "Data",
    "Division",
    "Dynamics",
    "Filter",
    "Gram",
    "Inputs",
    "Knots",
    "Learnt",
    "Line",
    "Lines",
    "Noise",
    "PathPenalty",
    "Plan",
    "Priors",
    "Regressands",
    "Sampled",
    "Search",
    "Span",
    "Stretch",
    "Sum",
    "Summary",
    "Sweeping",
    "Table",
    "Transitions",
    "Units",
    "Volatility",
    "advance_regular",
    "appraised",
    "as_dynamics",
    "as_in_variance",
    "band_ends",
    "basis",
    "begin_regular",
    "best",
    "block_costs",
    "bridged",
    "by_regimes",
    "causality",
    "coefficient",
    "combine",
    "compiled",
    "completed",
    "connectedness",
    "constancy",
    "continued",
    "coordinates",
    "costs",
    "current",
    "delay_count",
    "delays_of",
    "divided",
    "echoes",
    "epsilon",
    "examine",
    "excerpt",
    "filled",
    "filter_count",
    "filters_of",
    "finish",
    "from_vectors",
    "future",
    "gap_round",
    "grams",
    "grid",
    "has_level",
    "impulse",
    "in_units",
    "influence",
    "inputs_of",
    "is_auto",
    "joined",
    "knots_of",
    "learn_operator",
    "lift",
    "loop",
    "main_spans",
    "mean",
    "measured_times",
    "misfit",
    "no_inputs",
    "observed_times",
    "on_amplitudes",
    "outside",
    "path_of",
    "path_rounds",
    "paths_of",
    "placed",
    "places",
    "prior_of",
    "project",
    "project_z",
    "recalled_times",
    "recent_noise",
    "reciprocal",
    "refine_poles",
    "responses",
    "room_for",
    "root",
    "sampled",
    "sampled_steps",
    "scale_level",
    "settled",
    "shock",
    "singular_vectors",
    "slices",
    "small_inverse",
    "solve_path",
    "spread",
    "squares",
    "stacked",
    "step_errors",
    "stored",
    "stretch_of",
    "stretch_starts",
    "summarise",
    "summary_mask",
    "summary_of",
    "summed",
    "suspect",
    "switching_path",
    "tabulate",
    "term_count",
    "trust",
    "unbelieved",
    "untried",
    "variance",
    "warm_up",
    "whiteness",
    "wildness",
    "with_paths",
    "with_ridge",
    "written_places",
    "written_spans",
]

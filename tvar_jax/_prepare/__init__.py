"""Passes over the data, wherever it lives: survey, scaling, gaps and compression."""

from tvar_jax._prepare.blocks import FEW_TIMES, Blocks, LocalBlocks, cuts_of
from tvar_jax._prepare.completion import Completion, fill, learn
from tvar_jax._prepare.components import SHORT_SIDE, leading_amplitudes, principal
from tvar_jax._prepare.compression import factor
from tvar_jax._prepare.empty_times import interpolate, persistence
from tvar_jax._prepare.passes import Excerpt
from tvar_jax._prepare.scaling import Scaling, choose_scaling, drowned
from tvar_jax._prepare.source import Source, blocks_of
from tvar_jax._prepare.surveys import Survey, as_floats, survey, survey_blocks
from tvar_jax._prepare.totals import falls, rising
from tvar_jax._prepare.wild import (
    Readings,
    as_gaps,
    swamping,
    trail_of,
    wild_leaps,
    wild_news,
    wild_readings,
)

__all__ = [
    "FEW_TIMES",
    "SHORT_SIDE",
    "Blocks",
    "Completion",
    "Excerpt",
    "LocalBlocks",
    "Readings",
    "Scaling",
    "Source",
    "Survey",
    "as_floats",
    "as_gaps",
    "blocks_of",
    "choose_scaling",
    "cuts_of",
    "drowned",
    "factor",
    "falls",
    "fill",
    "interpolate",
    "leading_amplitudes",
    "learn",
    "persistence",
    "principal",
    "rising",
    "survey",
    "survey_blocks",
    "swamping",
    "trail_of",
    "wild_leaps",
    "wild_news",
    "wild_readings",
]

"""Passes over the data, wherever it lives: survey, scaling, gaps and compression."""

from tvar_jax._prepare.blocks import FEW_TIMES, Blocks, LocalBlocks
from tvar_jax._prepare.completion import Completion, fill, learn
from tvar_jax._prepare.compression import factor
from tvar_jax._prepare.empty_times import interpolate, persistence
from tvar_jax._prepare.scaling import Scaling, choose_scaling, drowned
from tvar_jax._prepare.source import Source, blocks_of
from tvar_jax._prepare.surveys import Rows, Survey, as_floats, merge, survey
from tvar_jax._prepare.wild import Readings, as_gaps, trail_of, wild_leaps, wild_news, wild_readings

__all__ = [
    "FEW_TIMES",
    "Blocks",
    "Completion",
    "LocalBlocks",
    "Readings",
    "Rows",
    "Scaling",
    "Source",
    "Survey",
    "as_floats",
    "as_gaps",
    "blocks_of",
    "choose_scaling",
    "drowned",
    "factor",
    "fill",
    "interpolate",
    "learn",
    "merge",
    "persistence",
    "survey",
    "trail_of",
    "wild_leaps",
    "wild_news",
    "wild_readings",
]

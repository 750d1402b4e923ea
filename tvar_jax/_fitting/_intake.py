"""From unwrapped values in memory, on disk or on devices to a source without gaps."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding

from tvar_jax._arrays import fetch, on_host
from tvar_jax._compress._blocks import Blocks, LocalBlocks
from tvar_jax._compress._source import Source
from tvar_jax._dynamics import Trials, choose_rank
from tvar_jax._errors import InputError
from tvar_jax._fitting import _costs
from tvar_jax._fitting._settings import Settings, check_size
from tvar_jax._labels import Layout
from tvar_jax._memory import device_memory
from tvar_jax._prepare._completion import Completion, fill, learn
from tvar_jax._prepare._scaling import Scaling, choose_scaling, drowned
from tvar_jax._prepare._survey import Survey, merge, survey
from tvar_jax._prepare._wild import Readings, as_gaps, wild_readings

# In memory a block is a view, and each yields a T × T term to add, so few large ones are quickest.
# This many multiplications still take only a second or two, after which Ctrl-C is heard.
_BLOCK_PRODUCTS = 2e11


class Intake(NamedTuple):
    """The data, ready for the solver, and what was learnt in making it so."""

    source: Source
    streamed: bool  # it must not be held whole
    on_device: bool
    scaling: Scaling
    survey: Survey
    completion: Completion | None  # the model that filled scattered gaps, if there were any
    rank: int | str
    drowned: np.ndarray  # the series, if any, whose scale is left too small to have dynamics
    blocks: Blocks  # the data as it was given, but for gaps in place of its wild readings
    wild: Readings
    trials: Trials | None

    @property
    def observed(self) -> np.ndarray:
        """The times (T,) whose state is known."""
        return observed_times(self.survey.present, self.rank if isinstance(self.rank, int) else 1)


def observed_times(present: np.ndarray, rank: int) -> np.ndarray:
    """Which times (T,) have enough values ``present``: one for each mode, or most of the series."""
    return present >= min(rank, present.max() // 2 + 1)


def is_dask(values: Any) -> bool:
    """Whether ``values`` is a Dask array, asked without importing Dask."""
    return hasattr(values, "__dask_graph__")


def _placed(values: Any, settings: Settings) -> Any:
    """Put an array where its products are best computed: NumPy's BLAS serves only the CPU."""
    if isinstance(values, jax.Array):
        sharding = values.sharding
        if on_host(values):
            return np.asarray(values)
        if isinstance(sharding, NamedSharding):  # Let the compiler decide how results are sharded.
            old = sharding.mesh
            mesh = Mesh(old.devices, old.axis_names, (AxisType.Auto,) * len(old.axis_names))
            return jax.device_put(values, NamedSharding(mesh, sharding.spec))
        return values
    N, T = math.prod(values.shape[:-1]), values.shape[-1]
    if jax.default_backend() != "cpu" and _costs.direct_bytes(N, T, settings) < device_memory():
        return jax.device_put(
            values if values.itemsize <= 8 and values.dtype.isnative else values.astype(float)
        )
    return values


def _in_memory(values: Any, progress: bool | None, copied: bool) -> LocalBlocks:
    if copied:
        return LocalBlocks(values, progress)
    return LocalBlocks(values, progress, int(_BLOCK_PRODUCTS / values.shape[-1]))


def _unit_groups(layout: Layout, settings: Settings) -> list[list[slice]]:
    """The series of the variables in each unit, if there are several to balance."""
    variables, groups = layout.recording.variables, layout.recording.unit_groups
    return [
        [variables[n] for n in group] for group in groups if settings.balance and len(groups) > 1
    ]


def trials_of(layout: Layout) -> Trials | None:
    """Where the trials lie, if the data has any."""
    return Trials.of(layout.spans) if layout.kind == "trials" else None


def _survey(blocks: Blocks, layout: Layout, settings: Settings) -> Survey:
    moments = settings.center or settings.standardize or settings.dynamics is not None
    moments |= bool(_unit_groups(layout, settings))
    task = functools.partial(survey, missing=settings.missing, moments=moments)
    found = merge(blocks.map([task] * len(blocks.rows), "checking"), blocks.rows)
    refuse_infinity(found, layout)
    kept = int(np.count_nonzero(found.counts))
    if not kept:
        raise InputError("Every value is missing. Check the variable, and any missing= sentinel.")
    check_size(settings, kept, layout.n_times, layout.n_series - kept)
    seen = int(np.count_nonzero(found.present))
    if seen <= settings.known_order or seen < settings.known_rank:
        raise InputError(
            f"Only {seen} of the {layout.n_times} times hold a value, too few for rank "
            f"{settings.rank} at order {settings.order}. Lower them, or give more data."
        )
    return found


def refuse_infinity(found: Survey, layout: Layout) -> None:
    """Name the first infinite value, if there is one."""
    if found.infinity:
        raise InputError(
            f"The data is infinite at {layout.describe(*found.infinity)}. Correct the value, "
            "or mark it as missing with NaN or missing=[inf, -inf]."
        )


def _weights(layout: Layout, weights: Any, kept: np.ndarray) -> np.ndarray | None:
    if weights is None:
        return None
    values = np.where(kept, layout.weights(weights), 0)
    bad = ~(np.isfinite(values) & (values >= 0))
    if bad.any():
        first = int(np.argmax(bad))
        raise InputError(
            f"The weight of {layout.describe(first)} is {values[first]}. "
            "Give each series with data a finite weight, 0 or more."
        )
    if not values.any():
        raise InputError("Every series with data has weight 0. Give some a positive weight.")
    return values


def _refuse_scattered_gaps(found: Survey, layout: Layout) -> None:
    gaps = np.where(found.counts > 0, np.count_nonzero(found.present) - found.counts, 0)
    raise InputError(
        f"{np.count_nonzero(gaps):,} series have scattered gaps ({gaps.sum():,} values; the first "
        f"is {layout.describe(int(np.argmax(gaps > 0)))}), which cannot be filled while streaming. "
        "Load the data into memory with stream=False (--no-stream), or fill the gaps. In Python, "
        ".compute() or np.array(...) loads it too."
    )


def _filled(source: Source, settings: Settings, devices: int) -> tuple[Source, Completion, int]:
    """Fill the scattered gaps of ``source``, which lies on that many ``devices``, if on any."""
    scaling, empty = source.scaling, source.empty
    N, T = int(scaling.kept.sum()), len(empty)
    _costs.require_direct_fits(N, T, settings, copies=2 / max(devices, 1))
    S, on_device = source.matrix(), devices > 0
    xp = jax.numpy if on_device else np
    S = xp.where(empty[None, :], np.nan, S) if empty.any() else S
    weight = scaling.weight if on_device else scaling.weight[scaling.kept]
    rank = settings.rank
    if not isinstance(rank, int):
        # Gaps filled at too low a rank add false modes, so trust a choice within the rank used.
        used, rank = 0, 1
        while rank > used:
            used = rank
            rank = choose_rank(fill(learn(S, weight, used), S)[:, ~empty], settings.tested_lags, N)
    model = learn(S, weight, rank)
    S = fill(model, S)
    model = Completion(source.kept_rows(model.basis), *map(fetch, model[1:]))
    kept, ones = scaling.kept if on_device else np.ones(N, bool), np.ones(len(S))
    blocks = _in_memory(S, settings.progress, bool(empty.any()))
    return Source(blocks, Scaling(kept, 0 * ones, ones, ones, 1.0), (), empty), model, rank


@contextlib.contextmanager
def take_in(values: Any, layout: Layout, settings: Settings, weights: Any) -> Iterator[Intake]:
    """Survey and prepare ``values`` (*space, T). Scratch files last until the block ends."""
    N, T = layout.n_series, layout.n_times
    check_size(settings, N, T)
    _costs.require_model_fits(N, T, settings, settings.known_rank)
    lazy = is_dask(values) or isinstance(values, np.memmap)
    # With no more series than times, the compressed form would be as large as the data.
    streamed = lazy and N > T
    if streamed:
        _costs.require_gram_fits(N, T)
    elif lazy:
        _costs.require_direct_fits(N, T, settings)
        values = np.ma.filled(values.astype(float).compute(), np.nan) if is_dask(values) else values
    if not lazy:
        values = _placed(values, settings)
    if weights is not None:
        layout.weights(weights)  # Fail before the first pass if they do not match the data.

    with contextlib.ExitStack() as stack:
        blocks: Blocks
        if is_dask(values):
            from tvar_jax._compress._dask import dask_blocks

            blocks = stack.enter_context(dask_blocks(values, settings.progress))
        else:
            blocks = LocalBlocks(values, settings.progress)
        found = _survey(blocks, layout, settings)
        wild, groups = (np.zeros(0, int), np.zeros(0, int)), _unit_groups(layout, settings)
        if settings.dynamics is not None and not streamed:
            given = _weights(layout, weights, found.counts > 0)
            rough = choose_scaling(found, True, settings.standardize, given, settings.dtype, groups)
            wild = wild_readings(values, found, rough.gain, settings.missing)
        if len(wild[0]):
            values = as_gaps(values, wild, settings.missing)
            blocks = LocalBlocks(values, settings.progress)
            found = _survey(blocks, layout, settings)
        kept, empty = found.counts > 0, found.present == 0
        # A grid is one field in one unit, however quiet some of its cells are.
        one_unit = len(layout.space_shape) > 1 and min(layout.space_shape) > 1
        one_unit |= bool(layout.recording.variables)
        faint = np.zeros(0, int) if one_unit or settings.dynamics is None else drowned(found)
        standardize = (
            len(faint) > 0 if "standardize" in settings.automatic else settings.standardize
        )
        faint = faint[: 0 if standardize or weights is not None else None]
        scaling = choose_scaling(
            found,
            settings.center,
            standardize,
            _weights(layout, weights, kept),
            settings.dtype,
            groups,
        )
        if not lazy:
            untouched = values.dtype == np.float64 and scaling.is_identity and not empty.any()
            blocks = _in_memory(values, settings.progress, not untouched or bool(settings.missing))
        source = Source(blocks, scaling, settings.missing, empty)
        completion, rank = None, settings.rank
        devices = len(values.sharding.device_set) if isinstance(values, jax.Array) else 0
        if (found.present[~empty] < kept.sum()).any():
            if streamed:
                _refuse_scattered_gaps(found, layout)
            source, completion, rank = _filled(source, settings, devices)
        yield Intake(
            source,
            streamed,
            devices > 0,
            scaling,
            found,
            completion,
            rank,
            faint,
            blocks,
            wild,
            trials_of(layout),
        )

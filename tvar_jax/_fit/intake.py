"""From unwrapped values in memory, on disk or on devices to a source that a solver can read."""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, NamedSharding

from tvar_jax._compute import (
    device_memory,
    fetch,
    is_dask,
    loaded,
    namespace,
    on_host,
    where_it_lies,
)
from tvar_jax._dynamics import Trials, choose_rank, examined
from tvar_jax._fit import costs
from tvar_jax._fit.settings import Settings, check_size
from tvar_jax._labels import Layout
from tvar_jax._prepare import (
    SHORT_SIDE,
    Blocks,
    Completion,
    LocalBlocks,
    Readings,
    Scaling,
    Source,
    Survey,
    as_gaps,
    blocks_of,
    choose_scaling,
    drowned,
    fill,
    leading_amplitudes,
    learn,
    rising,
    survey_blocks,
    wild_readings,
)
from tvar_jax._support import InputError
from tvar_jax.core._guesses import observed_times

# In memory a block is a view, and each yields a T × T term to add, so few large ones are quickest.
# This many multiplications still take only a second or two, after which Ctrl-C is heard.
_BLOCK_PRODUCTS = 2e11
_LOADED_BYTES = 1e9  # Lazy data of few series that takes no more than this is simply loaded.


class Intake(NamedTuple):
    """The data, ready for the solver, and what was learnt in making it so."""

    source: Source
    streamed: bool  # it must not be held whole
    scaling: Scaling
    survey: Survey
    completion: Completion | None  # the model that filled scattered gaps, if there were any
    rank: int | str
    drowned: np.ndarray  # the series, if any, whose scale is left too small to have dynamics
    wild: Readings
    trials: Trials
    scattered: bool  # some times have gaps and values both. Only the paper's model has them filled.
    totals: np.ndarray  # the series that are running totals

    @property
    def n_kept(self) -> int:
        """The number of series that have a value."""
        return int(self.scaling.kept.sum())

    @property
    def counts(self) -> np.ndarray:
        """How many values (n_kept,) each of those has."""
        return self.survey.counts[self.scaling.kept]

    @property
    def observed(self) -> np.ndarray:
        """The times (T,) whose state is known."""
        return observed_times(self.survey.present, self.rank if isinstance(self.rank, int) else 1)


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
    if jax.default_backend() != "cpu" and costs.direct_bytes(N, T, settings) < device_memory():
        return jax.device_put(
            values if values.itemsize <= 8 and values.dtype.isnative else values.astype(float)
        )
    return values


def _in_memory(
    values: Any, progress: bool | None, copied: bool, by_times: bool = False
) -> LocalBlocks:
    side = math.prod(values.shape[:-1]) if by_times else values.shape[-1]
    size = 0 if copied else int(_BLOCK_PRODUCTS / side)
    return LocalBlocks(values, progress, by_times, gram_values=size)


def _unit_groups(layout: Layout, settings: Settings) -> list[list[slice]]:
    """The series of the variables in each unit, if there are several to balance."""
    variables, groups = layout.recording.variables, layout.recording.unit_groups
    return [
        [variables[n] for n in group] for group in groups if settings.balance and len(groups) > 1
    ]


def _survey(blocks: Blocks, layout: Layout, settings: Settings) -> Survey:
    moments = settings.center or settings.standardize or settings.dynamics is not None
    moments |= bool(_unit_groups(layout, settings))
    found = survey_blocks(blocks, settings.missing, moments)
    found.refuse_infinity(layout.describe)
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


def _emptied(S: Any, empty: Any) -> Any:
    return namespace(S).where(empty[None, :], np.nan, S)


def _at(S: Any, times: Any) -> Any:
    return S[:, times]


def _filled(
    source: Source, settings: Settings, devices: int
) -> tuple[Source, Completion | None, int]:
    """Fill the scattered gaps of ``source``, which lies on that many ``devices``, if on any.

    Penalised dynamics fill their own, and need only the rank.
    """
    scaling, empty = source.scaling, source.empty
    N, T = int(scaling.kept.sum()), len(empty)
    costs.require_direct_fits(N, T, settings, copies=2 / max(devices, 1))
    S, on_device = source.matrix(), devices > 0
    S = where_it_lies(_emptied, S, empty) if empty.any() else S
    weight = scaling.weight if on_device else scaling.weight[scaling.kept]
    rank = settings.rank
    if not isinstance(rank, int):
        # Gaps filled at too low a rank add false modes, so trust a choice within the rank used.
        used, rank = 0, 1
        while rank > used:
            used = rank
            whole = where_it_lies(_at, fill(learn(S, weight, used), S), np.flatnonzero(~empty))
            found = leading_amplitudes(whole, examined(N, whole.shape[1], settings.tested_lags))
            rank = choose_rank(*found, settings.tested_lags, N)
    if settings.dynamics is not None:
        return source, None, rank
    model = learn(S, weight, rank)
    S = fill(model, S)
    model = Completion(source.kept_rows(model.basis), *map(fetch, model[1:]))
    kept, ones = scaling.kept if on_device else np.ones(N, bool), np.ones(len(S))
    blocks = _in_memory(S, settings.progress, bool(empty.any()))
    return Source(blocks, Scaling(kept, 0 * ones, ones, ones, 1.0), (), empty), model, rank


def _within_reach(values: Any, layout: Layout, settings: Settings) -> tuple[Any, bool]:
    """The values where they will be worked on, and whether they must be streamed from there."""
    N, T = layout.n_series, layout.n_times
    if not _is_lazy(values):
        return _placed(values, settings), False
    small = N <= SHORT_SIDE or costs.direct_bytes(N, T, settings) < _LOADED_BYTES
    if settings.dynamics is not None and (N > T or not small):
        return values, True
    # With no more series than times, the compressed form would be as large as the data.
    if N > T:
        costs.require_gram_fits(N, T)
        return values, True
    costs.require_direct_fits(N, T, settings)
    return loaded(values), False


def _by_times(values: Any, settings: Settings) -> bool:
    """Whether to read whole snapshots: in a long record, if they are short or are stored so."""
    N, T = math.prod(values.shape[:-1]), values.shape[-1]
    if settings.dynamics is None or N > T or isinstance(values, jax.Array):
        return False
    if is_dask(values):
        return values.numblocks[-1] > math.prod(values.numblocks[:-1])
    return N <= SHORT_SIDE or abs(values.strides[-1]) > max(map(abs, values.strides[:-1]))


def _has_scattered_gaps(found: Survey) -> bool:
    return bool((found.present[found.present > 0] < np.count_nonzero(found.counts)).any())


def _is_lazy(values: Any) -> bool:
    return is_dask(values) or isinstance(values, np.memmap)


def _wild(values: Any, found: Survey, layout: Layout, settings: Settings, weights: Any) -> Readings:
    """The readings that would sway the other series, as those are given or will be scaled.

    A wild reading can make the others look faint, so any automatic scaling is tried second.
    """
    given, groups = _weights(layout, weights, found.counts > 0), _unit_groups(layout, settings)
    rough = choose_scaling(found, True, settings.standardize, given, settings.dtype, groups)
    wild = wild_readings(values, found, rough.gain, settings.missing, settings.driven)
    if len(wild[0]):
        return wild
    gain = _scaling(found, layout, settings, weights)[0].gain
    if np.array_equal(gain, rough.gain):
        return wild
    return wild_readings(values, found, gain, settings.missing, settings.driven)


def _totals(values: Any, found: Survey, layout: Layout, settings: Settings) -> np.ndarray:
    wanted = settings.dynamics is not None and isinstance(settings.bounds, str)
    if not wanted or type(values) is not np.ndarray or layout.has_trials:
        return np.zeros(0, int)
    return np.flatnonzero(rising(values, settings.missing) & (found.low >= 0))


def _scaling(
    found: Survey, layout: Layout, settings: Settings, weights: Any
) -> tuple[Scaling, np.ndarray]:
    """The scaling, and the series that it leaves too faint to have dynamics."""
    # A grid is one field in one unit, however quiet some of its cells are.
    is_grid = len(layout.space_shape) > 1 and min(layout.space_shape) > 1
    mixed = not (is_grid or layout.recording.variables or settings.dynamics is None)
    faint = drowned(found) if mixed else np.zeros(0, int)
    standardize = len(faint) > 0 if "standardize" in settings.automatic else settings.standardize
    given, groups = _weights(layout, weights, found.counts > 0), _unit_groups(layout, settings)
    scaling = choose_scaling(found, settings.center, standardize, given, settings.dtype, groups)
    return scaling, faint[:0] if standardize or weights is not None else faint


@contextlib.contextmanager
def take_in(values: Any, layout: Layout, settings: Settings, weights: Any) -> Iterator[Intake]:
    """Survey and prepare ``values`` (*space, T). Scratch files last until the block ends."""
    check_size(settings, layout.n_series, layout.n_times)
    costs.require_model_fits(layout.n_series, layout.n_times, settings, settings.known_rank)
    if weights is not None:
        layout.weights(weights)  # Fail before the first pass if they do not match the data.
    values, streamed = _within_reach(values, layout, settings)
    by_times = _by_times(values, settings)

    with blocks_of(values, settings.progress, by_times) as blocks:
        found, wild = _survey(blocks, layout, settings), (np.zeros(0, int), np.zeros(0, int))
        if streamed and _has_scattered_gaps(found):
            N, T = layout.n_series, layout.n_times
            if N > T or 2 * costs.direct_bytes(N, T, settings) > device_memory():
                _refuse_scattered_gaps(found, layout)
            values, streamed = np.asarray(loaded(values)), False
        # The wildest readings can hide others.
        while settings.dynamics is not None and not streamed:
            if not len((more := _wild(values, found, layout, settings, weights))[0]):
                break
            wild = np.append(wild[0], more[0]), np.append(wild[1], more[1])
            values = as_gaps(values, more, settings.missing)
            found = _survey(LocalBlocks(values, settings.progress, by_times), layout, settings)

        (scaling, faint), empty = _scaling(found, layout, settings, weights), found.present == 0
        if not _is_lazy(values):
            untouched = values.dtype == np.float64 and scaling.is_identity and not empty.any()
            blocks = _in_memory(
                values, settings.progress, not untouched or bool(settings.missing), by_times
            )
        source, completion, rank = (
            Source(blocks, scaling, settings.missing, empty),
            None,
            settings.rank,
        )
        devices = len(values.sharding.device_set) if isinstance(values, jax.Array) else 0
        if scattered := _has_scattered_gaps(found):
            source, completion, rank = _filled(source, settings, devices)
        yield Intake(
            source=source,
            streamed=streamed,
            scaling=scaling,
            survey=found,
            completion=completion,
            rank=rank,
            drowned=faint,
            wild=wild,
            trials=Trials.of(layout.spans, layout.has_trials),
            scattered=scattered,
            totals=_totals(values, found, layout, settings),
        )

import collections
import functools
import os
import sys
import threading
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.fit.samples import RANK, N, T, field, matrix, with_gaps

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
pytestmark = pytest.mark.filterwarnings("ignore:The temporal modes are a few spikes")


def _shrink_blocks(monkeypatch, values):
    # Dask's module first: it copies the number when it is imported.
    for module in ("dask", "blocks"):
        monkeypatch.setattr(f"tvar_jax._prepare.{module}.BLOCK_VALUES", values)


@pytest.fixture
def small_blocks(monkeypatch):
    """Treat this small data as if it were large."""
    _shrink_blocks(monkeypatch, 50 * T)


def _assert_same(found, expected):
    assert_allclose(found.spatial_modes, expected.spatial_modes, atol=1e-8)
    assert_allclose(found.fitted(), expected.fitted(), rtol=1e-7)
    assert_allclose(found.temporal_modes, expected.temporal_modes, atol=1e-6)


class Counted:
    """An array that counts how often each value is read."""

    def __init__(self, values):
        self.values, self.reads = values, np.zeros(values.shape, int)
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, values.ndim
        self.lock = threading.Lock()

    def __getitem__(self, where):
        with self.lock:
            self.reads[where] += 1
        return self.values[where]


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("chunks", [(40, T), (7, T), (N, T), (N, 5), (30, 20)])
def test_any_chunking_gives_the_in_memory_fit_in_three_reads(chunks):
    counted = Counted(matrix())
    lazy = da.from_array(counted, chunks, name=False, meta=np.empty((0, 0)))
    _assert_same(tv.fit(lazy, RANK), tv.fit(matrix(), RANK))
    assert 1 <= counted.reads.min() <= counted.reads.max() <= 3


@functools.cache
def _fit_in_memory(**settings):
    data = field().drop_isel(time=[11, 30])
    return data, tv.fit(data, RANK, standardize=True, **settings)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("dynamics", ["free", "smooth", "switching"])
@pytest.mark.parametrize("chunks", [{"lat": 4, "lon": 5}, {"time": 7}], ids=["space", "time"])
def test_land_weights_centring_and_absent_times_stream(chunks, dynamics, capsys):
    settings = {"dynamics": dynamics, "center": dynamics != "free", "weights": "coslat"}
    data, expected = _fit_in_memory(**settings)
    capsys.readouterr()
    found = tv.fit(data.chunk(chunks), RANK, standardize=True, progress=True, **settings)
    assert "compressing" in capsys.readouterr().err
    _assert_same(found, expected)
    if dynamics != "free":
        assert_allclose(found.forecast_interval(2), expected.forecast_interval(2), rtol=1e-6)


@pytest.fixture(scope="module")
def large():
    """Data of 74 MB, and its fit in memory."""
    S = np.tile(matrix(), (200, 8))
    S += np.random.default_rng(0).normal(0, 0.1, S.shape)
    return S, tv.fit(S, RANK)


@pytest.mark.parametrize("kind", ["memmap", "time-first memmap", "space chunks", "time chunks"])
def test_the_data_is_never_held_whole(kind, large, tmp_path, monkeypatch):
    _shrink_blocks(monkeypatch, 2**16)
    (S, expected), time_first = large, kind.startswith("time")
    np.save(tmp_path / "S.npy", S.T.copy() if time_first else S)
    data = np.load(tmp_path / "S.npy", mmap_mode="r")
    if kind.endswith("chunks"):
        # Each chunk is copied, as one read from a file would be.
        chunks = (4, -1) if time_first else (200, -1)
        data = da.from_array(Counted(data), chunks, name=False, meta=S[:0]).map_blocks(np.array)
    tracemalloc.start()
    try:
        with pytest.importorskip("dask").config.set(num_workers=2):
            found = tv.fit(data, RANK, time_axis=0 if time_first else 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < S.nbytes / 2
    assert_allclose(found.spatial_modes, expected.spatial_modes, atol=1e-8)


def test_changes_to_a_copy_on_write_map_survive_a_fit(tmp_path):
    np.save(tmp_path / "S.npy", matrix(0))
    data = np.load(tmp_path / "S.npy", mmap_mode="c")
    data[:] = matrix(1)
    _assert_same(tv.fit(data, RANK), tv.fit(matrix(1), RANK))


def test_scattered_gaps_are_refused_after_one_read_wherever_they_lie():
    S = matrix()
    S[-1, -2] = np.nan
    counted = Counted(S)
    with pytest.raises(tv.InputError, match=r"scattered gaps.*streaming.*compute"):
        tv.fit(da.from_array(counted, (40, T), name=False, meta=S[:0]), RANK)
    assert counted.reads.max() == 1


def test_a_gram_matrix_that_cannot_fit_is_refused_before_any_read():
    with pytest.raises(tv.InputError, match=r"2,000,000 × 2,000,000 matrix needs about"):
        tv.fit(da.zeros((3_000_000, 2_000_000), chunks=(100_000, -1)), 1)


def test_a_rank_that_compression_cannot_resolve_is_warned_of():
    S = np.outer(matrix()[:, 0], matrix()[0])
    with pytest.warns(UserWarning, match="Only 1 of the 3 modes"):
        fit = tv.fit(da.from_array(S, (40, T)), RANK)
    assert_allclose(fit.fitted(), S[:, 1:], rtol=1e-9)


def test_lazy_data_with_few_series_is_simply_loaded_gaps_and_all():
    S = with_gaps(matrix()[:8])
    _assert_same(tv.fit(da.from_array(S, (4, 9)), RANK), tv.fit(S, RANK))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    # Where it can be, each new worker is forked from a process that has done the slow imports.
    method = "forkserver" if sys.platform == "linux" else "spawn"
    setting = dask.config.set({"distributed.worker.multiprocessing-method": method})
    distributed.utils.get_mp_context().set_forkserver_preload(["distributed", "dask.array", "jax"])
    with (
        setting,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path_factory.mktemp("workers"),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.parametrize("chunks", [(20, T), (N, 6)], ids=["space", "time"])
@pytest.mark.usefixtures("small_blocks")
def test_a_cluster_gives_the_same_fit_though_a_worker_ends_in_mid_fit(client, chunks, tmp_path):
    log, S = tmp_path / "reads", matrix()
    blocks = S.size // np.prod(chunks)

    def read(block):
        with log.open("a") as file:
            file.write(f"{os.getpid()}\n")
        if len(log.read_text().split()) > blocks + 1:  # The second pass is under way.
            try:
                (tmp_path / "ended").touch(exist_ok=False)
            except FileExistsError:
                return block
            os._exit(1)
        return block

    lazy = da.from_array(S, chunks).map_blocks(read, meta=S[:0])
    with client.as_current():
        found = tv.fit(lazy, RANK)
    # A cluster that is closed while it restarts a worker can wait for good.
    client.wait_for_workers(2, timeout=60)
    # Only now: Dask cannot restart a worker while its settings hold a client.
    with dask.config.set(scheduler=client):
        _assert_same(tv.fit(lazy, RANK), found)
    readers = collections.Counter(log.read_text().split())
    assert (tmp_path / "ended").exists()
    assert len(readers) >= 2
    assert str(os.getpid()) not in readers
    _assert_same(found, tv.fit(S, RANK))


def test_empty_chunks_are_passed_over():
    S = matrix()
    lazy = da.from_array(S, chunks=((0, 100, 0, N - 100), (T, 0)))
    _assert_same(tv.fit(lazy, RANK), tv.fit(S, RANK))


@pytest.mark.parametrize(
    ("where", "named"), [(np.s_[7, 20], "series 7,"), (np.s_[:, 20], "series")]
)
def test_a_wild_reading_that_is_streamed_gets_a_warning(where, named, recwarn):
    S = matrix().copy()
    tv.fit(da.from_array(S, (40, T)), RANK, dynamics="smooth")
    assert not [each for each in recwarn if "wild" in str(each.message)]
    S[where] = 1e4
    with pytest.warns(UserWarning, match=f"furthest of {named}.*wild readings"):
        tv.fit(da.from_array(S, (40, T)), RANK, dynamics="smooth")

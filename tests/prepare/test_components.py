"""The leading modes of data with no short side, which come from a few passes and no Gram matrix."""

import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.fit.test_devices import shard
from tvar_jax._prepare import (
    Excerpt,
    Source,
    blocks_of,
    choose_scaling,
    components,
    principal,
    survey_blocks,
)

pytestmark = pytest.mark.usefixtures("x64")

N, T, COUNT = 300, 500, 6
WANTED = Excerpt(np.array([0, 7, 250]), np.array([3, 9, 498, 499]))
WEIGHTS = np.linspace(1, 2, N)


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(components, "SHORT_SIDE", 64)
    monkeypatch.setattr("tvar_jax._fit.intake.SHORT_SIDE", 64)
    monkeypatch.setattr("tvar_jax._fit.intake._LOADED_BYTES", 0)
    monkeypatch.setattr("tvar_jax._prepare.passes.PIECE_VALUES", 1)
    monkeypatch.setattr("tvar_jax._prepare.passes._LINES", 16)
    for module in ("dask", "blocks"):
        monkeypatch.setattr(f"tvar_jax._prepare.{module}.BLOCK_VALUES", 80 * T)
    monkeypatch.setattr(Source, "gram", None)


@functools.cache
def field(fall=0.7):
    """A falling spectrum on a large mean, with land and an absent time."""
    random, sizes = np.random.default_rng(0), np.arange(1, 81)[:, None] ** -fall
    S = 280 + random.standard_normal((N, 80)) @ (sizes * random.standard_normal((80, T)))
    S[5:45] = S[:, 9] = np.nan
    return S


def _found(values, by_times, count=COUNT):
    with blocks_of(values, False, by_times) as blocks:
        seen = survey_blocks(blocks, (), moments=True)
        scaling = choose_scaling(seen, True, False, WEIGHTS, np.dtype(float))
        energy = (T - 1) * np.sum((seen.spread * scaling.gain) ** 2)
        source = Source(blocks, scaling, (), seen.present == 0)
        return principal(source, count, energy, WANTED, np.dtype(float))


def _prepared(S):
    kept = ~np.isnan(S).all(axis=1)
    S = S[kept].astype(float)
    return (S - np.nanmean(S, axis=1, keepdims=True)) * WEIGHTS[kept, None]


def _lazy(S, chunks):
    return pytest.importorskip("dask.array").from_array(S, chunks)


FORMS = {
    "series": (lambda S: S, False),
    "snapshots": (np.asfortranarray, True),
    "a grid": (lambda S: S.T.reshape(T, 20, 15).transpose(1, 2, 0), True),
    "float32": (np.float32, False),
    "float32 snapshots": (np.float32, True),
    "Dask tiles": (lambda S: _lazy(S.reshape(20, 15, T), (10, 8, -1)), False),
    "Dask snapshots": (lambda S: _lazy(S, (100, 30)), True),
    "shards": (shard, False),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_data_gives_the_svd_to_the_stated_accuracy(form):
    make, by_times = FORMS[form]
    (W, amplitudes), excerpt = _found(make(field()), by_times)
    whole = _prepared(np.float32(field()) if "32" in form else field())
    assert_allclose(excerpt.series, whole[WANTED.series], atol=1e-10)
    assert_allclose(excerpt.times, whole[:, WANTED.times], atol=1e-10)
    S = np.nan_to_num(whole)
    vectors, values, _ = np.linalg.svd(S, full_matrices=False)
    assert_allclose(W.T @ W, np.eye(COUNT), atol=1e-12)
    assert_allclose(amplitudes, S.T @ W, atol=1e-3 if "32" in form else 1e-9)
    misses = np.linalg.norm(S @ (S.T @ W) - W * values[:COUNT] ** 2, axis=0)
    assert np.all(misses < 1e-3 * values[:COUNT] ** 2)
    assert_allclose(np.abs(vectors[:, :COUNT].T @ W), np.eye(COUNT), atol=1e-3)


def test_modes_too_weak_for_float32_are_found_in_float64():
    S = np.float32(field(5.0) - 280)
    vectors = np.linalg.svd(np.nan_to_num(_prepared(S)), full_matrices=False)[0][:, :12]
    assert_allclose(np.abs(vectors.T @ _found(S, False, 12)[0].basis), np.eye(12), atol=1e-3)


def test_modes_beyond_the_datas_own_rank_are_zero():
    S = field()[:, :2] @ field()[:2]
    W = _found(S, False)[0].basis
    assert_allclose(np.sum(W**2, axis=0), [1, 1, 0, 0, 0, 0], atol=1e-12)


def test_an_accuracy_that_is_not_reached_is_warned_of(monkeypatch):
    monkeypatch.setattr(components, "_MOST_PASSES", 2)
    with pytest.warns(UserWarning, match="After 2 passes.*less accurate"):
        _found(field(), False)


@functools.cache
def waves():
    random, angles = np.random.default_rng(0), np.outer([0.5, 0.13], np.arange(T))
    courses = np.vstack([np.cos(angles), np.sin(angles)])
    return 9 + random.standard_normal((N, 4)) @ courses + 0.5 * random.standard_normal((N, T))


@pytest.mark.parametrize("chunks", [(50, T), (N, 40)], ids=["space", "time"])
def test_a_long_record_streams_in_few_reads_to_the_fit_of_the_dense_route(
    chunks, monkeypatch, capsys
):
    from tests.prepare.test_streaming import Counted, da

    counted = Counted(waves())
    lazy = da.from_array(counted, chunks, name=False, meta=np.empty((0, 0)))
    found = tv.fit(lazy, order=2, dynamics="constant", progress=True)
    assert 3 <= counted.reads.min() == counted.reads.max() <= 8
    assert "finding modes, pass 2" in capsys.readouterr().err
    monkeypatch.undo()
    dense = tv.fit(waves(), order=2, dynamics="constant")
    assert found.rank == dense.rank == 4
    assert_allclose(found.forecast(20), dense.forecast(20), atol=1e-3 * waves().std())
    assert_allclose(found.oscillations().period, dense.oscillations().period, rtol=1e-6)


def test_a_long_record_with_scattered_gaps_is_loaded_if_it_fits(monkeypatch):
    S = waves()[:70].copy()
    S[3, 5] = np.nan
    fit = functools.partial(tv.fit, rank=4, order=2, dynamics="constant")
    assert_allclose(fit(_lazy(S, (35, T))).forecast(3), fit(S).forecast(3))
    monkeypatch.setattr("tvar_jax._fit.intake.device_memory", lambda: S.nbytes)
    with pytest.raises(tv.InputError, match="scattered gaps"):
        fit(_lazy(S, (35, T)))


def test_a_fit_on_devices_passes_the_transfer_guard_and_fetches_little(monkeypatch):
    # The model's excerpt of the data has a fixed size, which smaller data would fill.
    monkeypatch.setattr("tvar_jax.core._estimate._MEASURED_VALUES", 1)
    monkeypatch.setattr("tvar_jax.core._ahead._RECALLED_VALUES", 1)
    S, fetched, array = shard(np.tile(waves(), (8, 4))), [], type(shard(waves()))
    value = array._value

    def watched(each):
        if len(each.sharding.device_set) > 1:
            fetched.append(each.size)
        return value.fget(each)

    # The guard lets anything be fetched from a CPU, so that is counted here.
    monkeypatch.setattr(array, "_value", property(watched))
    with jax.transfer_guard("disallow"):
        with pytest.raises(jax.errors.JaxRuntimeError, match="Disallowed"):
            S * np.ones(4 * T)
        fit = tv.fit(S, order=2, dynamics="constant")
    assert max(fetched) == 128 * S.shape[1]  # the sample
    assert sum(fetched) < S.size / 4
    expected = tv.fit(np.tile(waves(), (8, 4)), order=2, dynamics="constant")
    assert_allclose(fit.forecast(3), expected.forecast(3), rtol=1e-6)

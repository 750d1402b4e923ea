"""Which readings get no weight, on series whose errors are known."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from tvar_jax._prepare import survey, wild_readings
from tvar_jax.core._wild import tamed

N, T = 8, 400
TIMES = np.arange(T)


def _wave(random, n=N):
    return 10 + np.cos(TIMES / 4 + random.uniform(0, 6, (n, 1))) + random.normal(0, 0.1, (n, T))


def _found(S, driven=False):
    wild = np.zeros(S.shape, bool)
    wild[wild_readings(S, survey(S, (), moments=True), np.ones(len(S)), (), driven)] = True
    return wild


ERRORS = {
    "one": (np.s_[0, 100], 16),
    "first": (np.s_[0, 0], 1e4),
    "last": (np.s_[0, -1], 1e4),
    "netCDF's fill value": (np.s_[0, [100, 200]], 9.97e36),
    "two close by": (np.s_[0, [100, 102]], 1e4),
    "five in a row": (np.s_[0, 100:105], 99),
    "twelve in a row": (np.s_[0, 100:112], -9999),
    "stuck at a code": (np.s_[0, 100:114], 9999),
    "again and again": (np.s_[0, [30, 100, 141, 260, 283, 350]], 99),
    "all fall to zero": (np.s_[:, [100, 390]], 0),
    "all, again and again": (np.s_[:, [30, 100, 101, 260, 283, 350]], 1e4),
}


def _spoilt(name, seed):
    S = (clean := _wave(np.random.default_rng(seed))).copy()
    S[ERRORS[name][0]] = ERRORS[name][1]
    return S, clean


@pytest.mark.parametrize("gaps", [0, 0.2])
@pytest.mark.parametrize("name", ERRORS)
def test_the_errors_are_found_and_nothing_else(name, gaps):
    for seed in range(10):
        S, clean = _spoilt(name, seed)
        wrong = clean != S
        S[(np.random.default_rng(seed).random(S.shape) < gaps) & ~wrong.any(axis=0)] = np.nan
        assert_array_equal(_found(S), wrong)


@pytest.mark.parametrize("n", [1, 8, 200])
def test_one_reading_in_a_hundred_may_be_wild(n):
    random = np.random.default_rng(0)
    wrong = random.random((n, T)) < 0.01
    wrong[:, [1, -2]] = False  # Two at an end are a step.
    errors = random.choice([-1, 1], (n, T)) * 10 ** random.uniform(2, 6, (n, T))
    assert_array_equal(_found(_wave(random, n) + wrong * errors), wrong)


def _shocks(random):
    return random.normal(size=(N, T)) + 1000 * (random.random((N, T)) < 0.01) * (TIMES < T - 1)


BEHAVIOURS = {
    "a step": lambda r: _wave(r) + 1e4 * (r.integers(2, T - 2, (N, 1)) < TIMES),
    "a step that overshoots": lambda r: _wave(r) + 100 * (TIMES >= 90) + 30 * (TIMES == 90),
    "a pulse of 20 deviations": lambda r: r.normal(size=(N, T)) + 20 * (abs(TIMES - 90) < 3),
    "a long pulse": lambda r: _wave(r) + 1e4 * (abs(TIMES - 90) < 8),
    "a switch that is on once": lambda r: np.r_[_wave(r, N - 1), [1e4 * (abs(TIMES - 90) < 8)]],
    "a smooth bump": lambda r: _wave(r) + 1e4 * np.exp(-(((TIMES - 90) / 2.5) ** 2)),
    "shocks that decay": lambda r: lfilter([1], [1, -0.5], _shocks(r)),
    "shocks that ring": lambda r: lfilter([1], [1, -0.6, 0.8], _shocks(r)),
    "spikes that keep time": lambda r: _wave(r) + 300 * (TIMES % 30.4 < 1),
    "rare counts": lambda r: r.poisson(0.005, (N, T)),
    "counts": lambda r: r.poisson(0.1, (N, T)),
    "rare large orders": lambda r: r.poisson(0.03, (N, T)) * r.integers(1, 100, (N, T)),
    "rain": lambda r: (r.gamma(0.7, 8, (N, T)) * (r.random((N, T)) < 0.2)).round(1),
    "quiet, then loud": lambda r: r.normal(size=(N, T)) * np.where(TIMES < 370, 1e-4, 1),
    "a decay": lambda r: np.exp(-TIMES / 9) * np.cos(TIMES + r.uniform(0, 6, (N, 1))),
}


@pytest.mark.parametrize("make", BEHAVIOURS.values(), ids=BEHAVIOURS)
def test_what_series_do_is_kept(make):
    found = [_found(1.0 * make(np.random.default_rng(seed))).sum() for seed in range(20)]
    assert found == [0] * 20


def test_leaps_that_recur_are_left_for_the_inputs_to_explain():
    assert not _found(_spoilt("again and again", 0)[0], driven=True).any()
    assert _found(_spoilt("last", 0)[0], driven=True).sum() == 1


def test_the_core_finds_the_same_in_a_batch_and_bridges_them_if_it_takes_no_gaps():
    S, clean = np.float32([_spoilt(name, 0) for name in ERRORS]).swapaxes(0, 1)
    kept = np.float32([make(np.random.default_rng(0)) for make in BEHAVIOURS.values()])
    S, clean = np.concatenate([S, kept]), np.concatenate([clean, kept])
    wrong, each = clean != S, jax.jit(jax.vmap(tamed, (0, 0, None)))
    seen = (np.random.default_rng(0).random(S.shape) > 0.1) | wrong
    seen[len(ERRORS) :] = True
    assert_array_equal(each(S, seen, None)[1], seen & ~wrong)
    bridged = np.asarray(each(S, None, None)[0])
    assert_array_equal(bridged[~wrong], S[~wrong])
    assert_allclose(bridged[wrong], clean[wrong], atol=1.5)

"""Change points are found where the operator changes, and nowhere else."""

import numpy as np
import pytest

import tvar_jax as tv
from tests.dynamics.fits import rotation, simulate, told_fit, wave
from tvar_jax import datasets

T = 800
TURN = [0.9 * rotation(0.7)]
LATER = np.arange(T) >= T // 2


def _changes(S, rank, order=1, observed=None):
    return list(told_fit(S, rank, tv.Smooth(1e3, 1e-4, 1), order, observed).change_points())


def _with_glitches(forcing):
    S = simulate(TURN, forcing, n_series=16)
    S[:, [100, 333, 600]] += 40 * np.random.default_rng(0).standard_normal((len(S), 3))
    return S


@pytest.mark.parametrize("seed", range(5))
def test_every_switch_is_found(seed):
    assert _changes(datasets.regimes(seed).data, 4) == pytest.approx([310, 640, 905], abs=3)


@pytest.mark.parametrize("order", [1, 2])
def test_a_change_point_is_the_first_time_that_the_new_operator_made(order):
    turns = np.where(np.arange(100) < 57, 0.2, 0.5)
    assert _changes(wave(turns.cumsum()), 2, order) == [57]


@pytest.mark.slow
def test_a_short_regime_in_a_long_series_is_found():
    random = np.random.default_rng(0)
    states = random.standard_normal((20_000, 2))
    for t in range(1, len(states)):
        states[t] += 0.9 * rotation(2.5 if 12_345 <= t < 12_445 else 0.5) @ states[t - 1]
    assert _changes(states.T, 2) == pytest.approx([12_345, 12_445], abs=3)


def test_a_move_to_other_directions_counts_though_one_operator_fits_both():
    assert _changes(datasets.tvart_switching(0).data, 4) == [100]


@pytest.mark.slow
def test_a_large_mean_hides_nothing():
    found = _changes(datasets.regimes(0, n_series=30).data + 3000, 5)
    assert found == pytest.approx([310, 640, 905], abs=3)


def test_values_filled_into_a_gap_are_no_regime():
    S, observed = datasets.constant(0, n_series=12, n_times=500).data, np.ones(500, bool)
    S[:, 200:300], observed[200:300] = S[:, 199:200], False
    assert _changes(S, 4) != []
    assert _changes(S, 4, observed=observed) == []


NO_CHANGE = {
    "constant": lambda e: simulate(TURN, e),
    "louder forcing": lambda e: simulate(TURN, e * np.where(LATER, 5, 1)[:, None]),
    "quieter forcing": lambda e: simulate(TURN, e * np.where(LATER, 0.1, 1)[:, None], 0.01),
    "louder measurements": lambda e: simulate(TURN, e, np.where(LATER, 2.0, 0.2)),
    "heavy tails": lambda e: simulate(TURN, e**3),
    "glitches": _with_glitches,
    "too low an order": lambda e: simulate([1.8 * np.eye(2), -0.81 * np.eye(2)], e),
    "random walk": lambda e: simulate([np.eye(2)], e),
}


@pytest.mark.parametrize("make", NO_CHANGE.values(), ids=NO_CHANGE)
def test_no_false_alarm(make):
    for seed in range(1, 5):
        assert _changes(make(np.random.default_rng(seed).standard_normal((T, 2))), 2) == []


def test_the_taxis_change_in_march_2020(data_folder):
    trips = datasets.nyc_taxi()
    dates = trips.index[_changes(trips.to_numpy().T / 1e4, 5)]
    assert "2020-03" in dates.strftime("%Y-%m")
    assert len(dates) <= 15

"""The table of regimes, its figure, and how the other outputs agree with it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, sawtooth

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, told_fit, wave
from tvar_jax._dynamics.rank import choose_rank
from tvar_jax._regimes import Question, Record

t = np.arange(600)
MIDDLE = (t >= 200) & (t < 400)
NOISE = np.random.default_rng(0).standard_normal((6, 600))
THERE_AND_BACK = {
    "level": NOISE + 4 * MIDDLE,
    "patterns": noisy(np.where((np.arange(6) < 3)[:, None] == MIDDLE, wave(t / 2), 0), 0.03),
    "dynamics": noisy(wave(np.where(MIDDLE, 0.7, 0.2).cumsum()), 0.1),
}


def _edges(Y, **asked):
    return Record(Y, np.ones(len(Y), bool)).edges(Question(**asked))


@pytest.mark.parametrize("what", THERE_AND_BACK)
def test_a_regime_that_comes_back_has_its_kind_and_what_changed_is_named(what):
    table = auto(THERE_AND_BACK[what]).regimes()
    assert list(table.start) == pytest.approx([0, 200, 400], abs=3)
    assert list(table.end) == [*(table.start[1:] - 1), 599]
    assert (list(table.kind), list(table.changed[1:])) == ([0, 1, 0], [what] * 2)
    assert np.isnan(table.strength[0])
    assert (table.strength[1:] > 1).all()


@pytest.mark.parametrize("dynamics", ["auto", "switching"])
@pytest.mark.parametrize("after", [577, 66])
def test_a_drop_in_level_is_one_change(after, dynamics):
    fit = tv.fit(np.where(t < 150, 660, after) + 12 * NOISE, dynamics=dynamics)
    assert list(fit.change_points()) == [150]


TOO_TALL = pytest.mark.xfail(reason="it passes for one wild step of a random walk", strict=True)


@pytest.mark.parametrize("after", [577, pytest.param(66, marks=TOO_TALL)])
def test_a_drop_in_level_shows_in_the_operator(after):
    S = np.where(t < 150, 660, after) + 12 * NOISE
    X = tv.fit(S, dynamics="switching", center=True).temporal_modes
    assert (
        np.linalg.norm(X[150] - X[147])
        > 0.5 * np.linalg.norm(X[-1] - X[0])
        > 0.01 * np.abs(X).max()
    )


@pytest.mark.parametrize("period", [52, 100])
def test_a_steady_season_has_no_change(period):
    S = 10 + 3 * np.sin(2 * np.pi * t[:300] / period) + 0.1 * NOISE[:, :300]
    assert len(told_fit(S, "auto", "smooth").change_points()) == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda e: e,
        lambda e: e.cumsum(axis=0),
        lambda e: e[:, :1].cumsum(axis=0),
        lambda e: e + t[:, None] / 20,
        lambda e: e + (t[:, None] / 60 - 4) ** 2,
        lambda e: np.sin(t[:, None] / 3) + np.where(t < 300, 0.1, 0.6)[:, None] * e[:, :1],
    ],
    ids=["white", "walks", "one walk", "trend", "curve", "a sine in louder noise"],
)
def test_what_is_no_change_shows_one_in_at_most_one_seed_of_twenty(make):
    noises = np.random.default_rng(1).standard_normal((20, 600, 3))
    assert sum(len(_edges(make(e))) > 2 for e in noises) <= 1


def test_a_change_of_waveform_is_found_though_the_spectrum_stays():
    teeth = sawtooth(2 * np.pi * np.arange(2000) / 23.3) * np.repeat([1, -1], 1000)
    assert _edges(noisy(teeth[:, None], 0.1)) == pytest.approx([0, 1000, 2000], abs=25)


def test_a_clean_waveform_that_settles_slowly_has_no_change():
    steps = np.arange(8000)
    tones = np.sin(np.pi * steps / 4) + (0.5 + 0.1 * np.exp(-steps / 4000)) * np.sin(
        np.pi * steps / 2.5
    )
    assert list(_edges(noisy(tones[:, None], 0.003))) == [0, 8000]


def test_a_lightly_damped_system_that_keeps_a_shape_by_chance_has_no_change():
    for seed in range(20):
        S = tv.datasets.constant(seed, n_series=30, n_times=600).data
        assert list(_edges(S.T @ np.linalg.svd(S)[0][:, :4])) == [0, 600]


def test_louder_measurement_noise_is_no_change():
    alarms = 0
    for seed in range(20):
        quiet, noisy = (tv.datasets.constant(seed, noise=size).data for size in (0.3, 1.2))
        S = np.hstack([quiet[:, :600], noisy[:, 600:]])
        alarms += len(_edges(S.T @ np.linalg.eigh(S @ S.T)[1][:, -4:])) > 2
    assert alarms <= 1


def test_a_long_record_may_change_hundreds_of_times():
    pieces = np.random.default_rng(0).standard_normal((200, 3, 300))
    S = np.hstack([lfilter([1], [1, 0.7 * (-1) ** i], x) for i, x in enumerate(pieces)])
    found = _edges(S.T)
    assert np.abs(np.arange(0, 60_001, 300)[:, None] - found).min(axis=1).max() <= 20
    assert len(found) <= 203


def test_the_phases_of_a_cycle_in_a_long_record_are_no_regimes():
    T, harmonics = 8000, np.arange(1, 4)
    Y = np.sin(0.06 * np.outer(np.arange(T), harmonics) + harmonics) / harmonics
    assert list(_edges(Y + 0.01 * np.random.default_rng(0).normal(size=Y.shape))) == [0, T]


def test_one_of_few_series_is_kept_if_it_comes_and_goes():
    slow = 2 * np.array([np.cos(t / 20), np.sin(t / 20)])
    assert choose_rank(np.vstack([slow, NOISE[0]]), 1, 3) == 2
    assert choose_rank(np.vstack([slow, NOISE[0] * np.where(t // 50 % 2, 1.4, 0.3)]), 1, 3) == 3


def test_the_count_gives_the_best_that_many_with_their_labels():
    days = pd.date_range("2020", periods=600)
    fit = auto(pd.DataFrame((NOISE + 2 * (t >= 200) + 9 * (t >= 400)).T, days))
    assert list(fit.change_points(1)) == [days[400]]
    assert list(fit.regimes(2).start) == list(days[[0, 200, 400]])
    assert list(fit.regimes(0).end) == [days[-1]]
    assert {days[200], days[400]} < set(fit.change_points(5))
    assert sorted(fit.regimes(5).strength > 1) == [False] * 4 + [True] * 2
    for count, message in [(-1, "0 or more"), (1.5, "whole number"), (300, "Lower it")]:
        with pytest.raises(tv.InputError, match=message):
            fit.change_points(count)


@pytest.mark.parametrize("dynamics", ["smooth", "auto"])
def test_the_oscillations_of_a_time_are_those_of_its_regime(dynamics):
    fit = told_fit(THERE_AND_BACK["dynamics"], 2, dynamics)
    periods = [fit.oscillations(at=time).period[0] for time in (190, 210, 390, 410)]
    assert periods == pytest.approx(2 * np.pi / np.array([0.2, 0.7, 0.7, 0.2]), rel=0.03)


def test_the_figure_colours_each_stretch_by_kind_and_marks_what_changed():
    fit = auto(THERE_AND_BACK["level"])
    top, first, *_ = fit.plot("regimes").axes
    assert [span.get_x() for span in first.patches] == list(fit.regimes().start)
    one, two, three = (span.get_facecolor() for span in first.patches)
    assert one == three != two
    np.testing.assert_array_equal(first.lines[0].get_ydata(), fit.amplitudes[:, 0])
    assert [text.get_text() for text in top.get_legend().get_texts()] == ["level"]

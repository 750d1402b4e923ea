"""The table of regimes, its figure, and how the other outputs agree with it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter, sawtooth

import tvar_jax as tv
from tests.dynamics.fits import auto, noisy, told_fit, wave
from tvar_jax._dynamics.rank import choose_rank
from tvar_jax._prepare import leading_amplitudes
from tvar_jax._regimes import Question, RegimeRecord

t = np.arange(600)
MIDDLE = (t >= 200) & (t < 400)
NOISE = np.random.default_rng(0).standard_normal((6, 600))
THERE_AND_BACK = {
    "level": NOISE + 4 * MIDDLE,
    "patterns": noisy(np.where((np.arange(6) < 3)[:, None] == MIDDLE, wave(t / 2), 0), 0.03),
    "dynamics": noisy(wave(np.where(MIDDLE, 0.7, 0.2).cumsum()), 0.1),
}


def _edges(Y, **asked):
    return RegimeRecord(Y, np.ones(len(Y), bool)).edges(Question(**asked))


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


def _steps(fit):
    """The times into which the operator steps."""
    sizes = np.abs(np.diff(fit.temporal_modes, axis=0)).max(axis=1)
    return list(fit.order + 1 + np.flatnonzero(sizes > 1e-9))


@pytest.mark.parametrize(
    "S",
    [
        np.where(t < 150, 660, 577) + 12 * NOISE,
        np.where(t < 150, 660, 66) + 12 * NOISE,
        THERE_AND_BACK["dynamics"],
        np.where(np.random.default_rng(0).random((6, 600)) < 0.2, np.nan, NOISE + 2 * MIDDLE),
        tv.datasets.drift(0, n_series=16, n_times=600).data,
    ],
    ids=["a drop", "a drop of fifty deviations", "a tone", "gaps", "a drift"],
)
def test_a_switching_operator_steps_at_the_change_points_and_nowhere_else(S, tmp_path):
    fit = tv.fit(S, dynamics="switching", center=True)
    fit.save(tmp_path / "fit.npz")
    assert _steps(fit) == list(fit.change_points()) != []
    assert _steps(fit) == list(tv.load(tmp_path / "fit.npz").change_points())


@pytest.mark.parametrize("period", [52, 100])
def test_a_steady_season_has_no_change(period):
    S = 10 + 3 * np.sin(2 * np.pi * t[:300] / period) + 0.1 * NOISE[:, :300]
    assert len(told_fit(S, "auto", "smooth").change_points()) == 0


@pytest.mark.parametrize(
    "make",
    [
        lambda e: e,
        lambda e: lfilter([1], [1, -0.9], e, axis=0),
        lambda e: lfilter([1], [1, -1.7, 0.7225], e, axis=0),
        lambda e: e.cumsum(axis=0),
        lambda e: e[:, :1].cumsum(axis=0),
        lambda e: e + t[:, None] / 20,
        lambda e: e + (t[:, None] / 60 - 4) ** 2,
        lambda e: np.sin(t[:, None] / 3) + np.where(t < 300, 0.1, 0.6)[:, None] * e[:, :1],
        lambda e: 1.0 * (e > 1.65),
    ],
    ids=[
        "white",
        "red",
        "smooth",
        "walks",
        "one walk",
        "trend",
        "curve",
        "a sine in louder noise",
        "rare",
    ],
)
def test_what_is_no_change_shows_one_in_at_most_one_seed_of_ten(make):
    noises = np.random.default_rng(1).standard_normal((10, 600, 3))
    assert sum(len(_edges(make(e))) > 2 for e in noises) <= 1


def test_a_step_of_one_deviation_is_found_and_its_interval_holds_it():
    noises, found = np.random.default_rng(2).standard_normal((20, 300, 1)), []
    for noise in noises:
        bounds = (
            RegimeRecord(noise + (t[:300, None] >= 150), t[:300] >= 0).described(Question()).bounds
        )
        found += [bounds[1]] * (len(bounds) == 2)
    earliest, latest = np.transpose(found)
    assert len(found) >= 17
    assert np.mean((earliest <= 150) & (latest >= 150)) >= 0.8
    assert np.median(latest - earliest) < 25


def test_tall_pulses_are_cut_exactly():
    pulses = 20 * (np.arange(1000)[:, None] % 400 // 20 == 15)
    for noise in np.random.default_rng(0).standard_normal((5, 1000, 1)):
        assert list(_edges(noise + pulses)) == [0, 300, 320, 700, 720, 1000]


def test_a_change_of_slope_is_one_change_and_names_its_series():
    table = pd.DataFrame(NOISE.T, columns=[*"abcde", "=f"])
    table["=f"] -= np.maximum(t - 300, 0) / 10
    fit = auto(table, standardize=False)
    assert "changes" not in repr(fit)
    (_, change) = fit.regimes().itertuples()
    assert (change.changed, change.series) == ("slope", "=f turns down")
    assert change.earliest - 5 <= 300 <= change.latest + 5
    assert f"at {change.start}, in slope (=f turns down)" in repr(fit)


def test_louder_noise_counts_only_when_asked_for():
    days = pd.date_range("2020", periods=600)
    fit = auto(pd.DataFrame((NOISE * np.where(t < 300, 1, 3)).T, days), rank=4)
    assert len(fit.change_points()) == 0
    (_, change) = fit.regimes(noise=True).itertuples()
    assert abs(change.start - days[300]).days <= 3
    assert (change.changed, change.series.split()[1].rstrip(",")) == ("noise", "louder")
    plain, noisy = fit.change_probability(), fit.change_probability(noise=True)
    assert noisy.index.equals(days)
    assert plain.sum() < 0.3 < 0.9 < noisy[days[295:306]].sum() < 1.05


def test_the_threshold_is_the_least_strength():
    fit = auto(NOISE[:1] + (t >= 200) + 9 * (t >= 400))
    weak, strong = fit.regimes().strength[1:]
    assert list(fit.change_points(threshold=(weak + strong) / 2)) == [400]
    assert len(fit.change_points(threshold=2 * strong)) == 0
    more = fit.regimes(threshold=0.1).strength[1:]
    assert len(more) > 2
    assert more.min() >= 0.1
    for asked in ({"threshold": 0}, {"threshold": "1"}, {"count": 1, "threshold": 2}, {"noise": 1}):
        with pytest.raises(tv.InputError, match=[*asked][-1]):
            fit.change_points(**asked)


@pytest.mark.slow
def test_many_switches_are_two_kinds_with_one_period_each():
    times, random = np.arange(20_000), np.random.default_rng(40)
    phase = np.cumsum(2 * np.pi / np.where(times // 250 % 2, 10, 25))
    S = np.cos(phase - random.uniform(0, 2 * np.pi, (8, 1)))
    fit = auto(S + 0.1 * random.normal(size=S.shape))  # Its turns leave a line at 500 / 3.
    assert _steps(fit) == list(fit.change_points()) == pytest.approx(times[250::250], abs=2)
    assert list(fit.regimes().kind) == [0, 1] * 40
    assert sorted(fit.oscillations().period) == pytest.approx([10, 25], rel=0.01)


def test_a_cycle_that_is_slower_than_the_regimes_is_listed_beside_theirs():
    times = np.arange(2000)
    S = wave(np.cumsum(2 * np.pi / np.where(times // 250 % 2, 10, 25)))
    slow = np.cos(2 * np.pi * times / 400 + 2 * np.arange(6)[:, None])
    fit = told_fit(noisy(S + slow, 0.1), 4, "switching")
    assert sorted(fit.oscillations().period) == pytest.approx([10, 25, 400], rel=0.01)


FLIPPING = np.outer([1, 2, -1, 1, 0, -2], (-1.0) ** t)


@pytest.mark.parametrize("cycle", [0, 1], ids=["alone", "beside a cycle"])
@pytest.mark.parametrize("changes", [[], [200, 400]], ids=["steady", "coming and going"])
def test_a_real_pole_of_period_two_goes_through_every_answer(cycle, changes):
    S = FLIPPING * (MIDDLE if changes else 1) + cycle * wave(t / 3)
    fit = auto(noisy(S, 0.1))
    assert np.abs(fit.oscillations(at=300).period - 2).min() < 0.01
    if not (cycle and changes):  # Beside a cycle, one operator predicts both regimes well enough.
        assert list(fit.change_points()) == pytest.approx(changes, abs=2)
    assert np.isfinite(fit.change_probability()).all()
    assert np.isfinite(fit.forecast_interval(4)).all()
    cycles = fit.oscillations()
    assert np.std(sum(map(cycles.signal, range(len(cycles)))) - S) < 0.15
    assert "cycles" in repr(fit)


def test_a_change_of_waveform_is_found_though_the_spectrum_stays():
    teeth = sawtooth(2 * np.pi * np.arange(2000) / 23.3) * np.repeat([1, -1], 1000)
    assert _edges(noisy(teeth[:, None], 0.1)) == pytest.approx([0, 1000, 2000], abs=25)


@pytest.mark.slow
def test_a_lightly_damped_system_that_keeps_a_shape_by_chance_has_no_change():
    for seed in range(20):
        S = tv.datasets.constant(seed, n_series=30, n_times=600).data
        assert list(_edges(S.T @ np.linalg.svd(S)[0][:, :4])) == [0, 600]


@pytest.mark.slow
def test_louder_measurement_noise_is_no_change():
    alarms = 0
    for seed in range(20):
        quiet, noisy = (tv.datasets.constant(seed, noise=size).data for size in (0.3, 1.2))
        S = np.hstack([quiet[:, :600], noisy[:, 600:]])
        alarms += len(_edges(S.T @ np.linalg.eigh(S @ S.T)[1][:, -4:])) > 2
    assert alarms <= 1


@pytest.mark.slow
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
    assert choose_rank(*leading_amplitudes(np.vstack([slow, NOISE[0]]), 3), 1, 3) == 2
    S = np.vstack([slow, NOISE[0] * np.where(t // 50 % 2, 1.4, 0.3)])
    assert choose_rank(*leading_amplitudes(S, 3), 1, 3) == 3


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
    top, first, *_, bottom = fit.plot("regimes").axes
    np.testing.assert_array_equal(bottom.lines[0].get_ydata(), fit.change_probability())
    assert [span.get_x() for span in first.patches] == list(fit.regimes().start)
    one, two, three = (span.get_facecolor() for span in first.patches)
    assert one == three != two
    np.testing.assert_array_equal(first.lines[0].get_ydata(), fit.amplitudes[:, 0])
    assert [text.get_text() for text in top.get_legend().get_texts()] == ["level"]

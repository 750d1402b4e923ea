"""Oscillations are found where they are known to be, with honest errors, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tvar_jax as tv
from scripts.comparison import oscillators, recordings, tracks
from tests.dynamics.fits import auto, noisy, rotation, simulate, springs, told_fit, two_waves, wave
from tvar_jax import core

TIMES = np.arange(300)


def _find(S, order=8):
    """By a fit that chooses nothing, and so is quick."""
    return told_fit(S, min(len(S), 4), tv.Constant(), order, center=True).oscillations()


def _exponents(found):
    return found.growth + 2j * np.pi / found.period


def _scores(found, exponent):
    """The misses of the first one's growth and period, in standard errors."""
    misses = found.growth[0] - exponent.real, found.period[0] - 2 * np.pi / exponent.imag
    return np.divide(misses, [found.growth_error[0], found.period_error[0]])


@pytest.fixture(scope="module")
def waves():
    return auto(5 + two_waves().sum(axis=0))


def test_each_wave_comes_out_alone(waves):
    found, parts = waves.oscillations(), two_waves()
    assert_allclose(found.period, [30, 7], rtol=1e-5)
    assert_allclose(found.growth, 0, atol=1e-6)
    assert_allclose(found.share, np.sum(parts**2, axis=(1, 2)) / np.sum(parts**2), atol=0.005)
    for j, part in enumerate(parts):
        assert_allclose(found.signal(j), part, atol=1e-3)
        turning = found.patterns[:, [j]] * np.exp(2j * np.pi * TIMES / found.period[j])
        assert_allclose(turning.real, part, atol=1e-3)
    assert_allclose(found.signal([0, 1]), parts.sum(axis=0), atol=1e-3)


def test_the_patterns_of_one_time_have_its_phase(waves):
    assert_allclose(waves.oscillations(at=-11).patterns.real, two_waves()[:, :, -11].T, atol=1e-3)


def test_the_table_and_the_summary_list_them(waves):
    assert repr(waves.oscillations()).splitlines()[2].split()[:2] == ["0", "30"]
    assert "periods in steps: 30 (80%), 7 (20%)" in repr(waves)


@pytest.mark.parametrize("which", [2, -3, 0.5, "0", [0, 2]])
def test_an_oscillation_that_is_not_listed_is_refused(waves, which):
    with pytest.raises(tv.InputError, match="from 0 to 1"):
        waves.oscillations().signal(which)


@pytest.mark.parametrize("at", [300, -301, 1.5, "2020", True])
def test_a_time_that_was_not_fitted_is_refused(waves, at):
    with pytest.raises(tv.InputError, match="from 0 to 299"):
        waves.oscillations(at=at)


def test_the_papers_model_names_the_remedy():
    with pytest.raises(tv.InputError, match="'auto'"):
        tv.fit(3 + wave(0.5 * TIMES[:200]), 2).oscillations()


def test_results_are_in_the_inputs_labels_and_units():
    slow, fast = two_waves() * np.geomspace(1, 1e4, 30)[:, None]
    times = pd.date_range("2020-01-01", periods=300, freq="2h")
    field = xr.DataArray(
        (7 + slow + fast).T.reshape(300, 5, 6), {"time": times}, ("time", "y", "x")
    )
    field[:, 0, 0] = np.nan
    fit = auto(field)
    found = fit.oscillations()
    assert found.unit == "hours"
    assert_allclose(found.period, [14, 60], rtol=1e-5)
    assert found.patterns.dims == ("y", "x", "oscillation")
    assert np.isnan(found.patterns[0, 0]).all()
    signal = found.signal(0)
    assert signal.indexes["time"].equals(times)
    assert_allclose(signal.values.reshape(300, 30).T[1:], fast[1:], atol=1e-3 * fast.max())
    by_position = fit.oscillations(at=36).patterns
    for label in ("2020-01-04", times[36], np.datetime64("2020-01-04T00:20")):
        xr.testing.assert_identical(fit.oscillations(at=label).patterns, by_position)


def test_standing_waves_have_their_periods():
    S, periods = springs()
    assert_allclose(np.sort(auto(S).oscillations().period)[::-1], periods, rtol=1e-3)


@pytest.mark.slow
def test_a_gap_hides_no_cycle():
    S = noisy(two_waves().sum(axis=0)[::2], 0.3)
    S[np.random.default_rng(0).random(S.shape) < 0.1] = np.nan
    S[:, 100:140] = np.nan
    assert_allclose(auto(S).oscillations().period, [30, 7], rtol=2e-3)


def _driven(seed, modulus=0.95, noise=2.0):
    forcing = np.random.default_rng(seed).standard_normal((900, 2))
    return simulate([modulus * rotation(0.3)], forcing, noise, 2, seed + 50)[:, 400:]


@pytest.mark.parametrize(
    ("system", "exponent"),
    [
        (_driven, np.log(0.95) + 0.3j),
        (lambda seed: _driven(seed, 0.993), np.log(0.993) + 0.3j),
        (oscillators.brief, 0.1j * np.pi),
    ],
    ids=["loud noise", "under four decay times", "five cycles in smooth noise"],
)
def test_noise_is_not_taken_for_damping_and_the_errors_are_honest(system, exponent):
    scores = np.array([_scores(_find(system(seed)), exponent) for seed in range(16)])
    assert np.abs(scores.mean(axis=0)).max() < 0.75
    assert 0.7 < np.sqrt(np.mean(scores**2)) < 1.35


def test_a_free_decay_is_measured_as_well_as_its_noise_allows():
    t = np.arange(200)
    state = 0.99**t * np.array([np.cos(0.3 * t), np.sin(0.3 * t)])
    power = 0.99 ** (2 * t)
    bound = 0.2 / np.sqrt(power @ (t - np.average(t, weights=power)) ** 2)  # Cramér and Rao's
    found = [_find(noisy(state, 0.2, seed)) for seed in range(12)]
    misses = [each.growth[0] - np.log(0.99) for each in found]
    assert np.sqrt(np.mean(np.square(misses))) < 1.5 * bound
    assert np.median([each.growth_error[0] for each in found]) == pytest.approx(bound, rel=0.25)


@pytest.mark.parametrize("poles", [[0], [0.9], [1], [0.9, 0.9]], ids=str)
def test_noise_of_any_colour_seldom_shows_one(poles):
    noise = lfilter([1], np.poly(poles), np.random.default_rng(0).standard_normal((12, 4, 400)))
    assert sum(bool(_find(S[: 1 + 3 * (j % 2)], 32)) for j, S in enumerate(noise)) <= 1


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("exponents", [[0.3j], [0.169j, 2.28j], [0.084j - 0.0075, 1.28j]])
def test_data_without_noise_gives_its_exponents_exactly(exponents, count):
    waves = np.exp(np.outer(np.arange(200), exponents))
    Y = (waves @ np.exp(1j * np.outer(1 + np.arange(len(exponents)), np.arange(count)))).real
    assert_allclose(sorted(_exponents(_find(Y.T)), key=np.imag), exponents, atol=1e-6)


def test_harmonics_are_found_in_under_two_cycles():
    phase = 2 * np.pi * np.arange(50)[:, None] / 30 * [1, 2, 3, 4]
    Y = np.hstack([np.cos(phase), np.sin(phase)]) * np.tile([1, 0.5, 0.3, 0.1], 2)
    found = told_fit(noisy(Y, 0.003).T, 8, tv.Constant()).oscillations()
    assert_allclose(found.period, [30, 15, 10, 7.5], rtol=2e-3)


@pytest.mark.parametrize(
    "envelope", [1, 0.99**TIMES, TIMES < 150], ids=["steady", "decaying", "stopping"]
)
def test_a_pole_on_the_negative_axis_has_a_period_of_two(envelope):
    swing = np.outer([1, -2, 0.5, 1], envelope * (-1.0) ** TIMES)
    fit = auto(noisy(swing + wave(0.3 * TIMES, 4), 0.1))
    found = fit.oscillations()
    assert_allclose(np.sort(found.period), [2, 2 * np.pi / 0.3], rtol=5e-3)
    assert np.std(found.signal(found.period.argmin()) - swing) < 0.4 * swing.std()
    assert np.isfinite(fit.forecast(3)).all()
    assert len(fit.regimes())


def test_a_cycle_that_the_operator_has_no_pole_for_is_not_listed():
    S = noisy(wave(0.9 * TIMES, 1), 0.1)
    assert len(_find(S, order=1)) == 0
    assert _find(S, order=4).period == pytest.approx([2 * np.pi / 0.9], rel=1e-3)


@pytest.mark.parametrize("order", [1, 4])
def test_the_list_the_spectrum_and_the_forecast_tell_one_story(order):
    clean = wave(0.3 * np.arange(700), 2) * 0.998 ** np.arange(700)
    S = noisy(clean, 0.25)[:, :400]
    fit, plain = (told_fit(S, 2, tv.Constant(ridge), order) for ridge in ("auto", 0))
    listed = np.exp(_exponents(fit.oscillations())[0])
    assert fit.spectrum().eigenvalues[-1, 0] == pytest.approx(listed, abs=5e-4)
    assert abs(plain.spectrum().eigenvalues[-1, 0]) < abs(listed) - 0.02
    # What is left of a forecast after many steps is that oscillation alone.
    ahead = fit.forecast(300)[0, 100:]
    terms = listed ** np.arange(200)
    left = np.linalg.lstsq(np.column_stack([terms.real, terms.imag]), ahead)[1]
    assert left < 0.01 * ahead @ ahead
    assert ahead.std() == pytest.approx(clean[0, 500:].std(), rel=0.6)


@pytest.mark.slow
def test_writing_poles_back_spares_the_directions_that_a_regime_leaves_idle():
    for seed in range(4):
        system = tv.datasets.tvart_switching(seed, n_series=16, noise=0.03)
        fits = (told_fit(system.data, 4, tv.Switching(ridge=ridge)) for ridge in ("auto", 1e-3))
        written, plain = (system.error(fit.params).mean() for fit in fits)
        assert written < plain + 0.02


def test_a_chirp_is_one_oscillation_with_a_track():
    S, true = tracks.chirp(0, T=500)
    dates = pd.date_range("2020-01-01", periods=500, freq="2D")
    found = auto(pd.Series(S[0], dates)).oscillations()
    track = found.track(0)
    assert len(found) == 1
    assert track.index.equals(dates)
    misses = np.abs(track["period"] - 2 * true[0])
    assert np.median(misses / track["period"]) < 0.005
    assert 0.3 < np.sqrt(np.mean((misses / track["period_error"]) ** 2)) < 2
    assert_allclose(track["amplitude"], 1, atol=0.15)
    assert np.abs(track["growth"]).max() < 3 * track["growth_error"].max()


def test_tones_that_cross_keep_their_identities():
    S, true = tracks.crossing(0, T=1000)
    found = auto(S).oscillations()
    periods = np.array([found.track(j)["period"] for j in range(len(found))])
    assert_allclose(periods[periods[:, 0].argsort()[::-1]], true, rtol=0.02)


def test_a_driven_resonance_is_followed_though_the_operator_holds_still():
    S, true = tracks.resonance(0, T=2000)
    track = _find(S, order=4).track(0)
    assert np.median(np.abs(track["period"] / true[0] - 1)) < 0.03
    assert np.mean(np.abs(track["period"] - true[0]) < 2 * track["period_error"]) > 0.8


@pytest.mark.slow
def test_a_damping_that_changes_is_followed():
    growth, z = (
        np.linspace(-0.005, -0.12, 4000),
        np.random.default_rng(0).normal(size=(4000, 2)) @ [1, 1j],
    )
    for t in range(1, 4000):
        z[t] += np.exp(growth[t] + 1.2j) * z[t - 1]
    track = _find(np.array([z.real, z.imag]), order=1).track(0)
    assert_allclose(track["growth"][200:-200], growth[200:-200], atol=0.03)
    assert np.ptp(track["period"]) == 0


def test_a_steady_period_has_a_flat_track_and_a_band(waves):
    track = waves.oscillations().track(1)
    assert_allclose(track["period"], 7, rtol=1e-5)
    assert_allclose(track["amplitude"], 1, rtol=1e-3)
    with pytest.raises(tv.InputError, match="give one number"):
        waves.oscillations().track([0, 1])
    fit = auto(noisy(wave(0.3 * TIMES), 1.0))
    found, band = fit.oscillations(), fit.plot("oscillations").axes[-1].collections[0]
    heights = band.get_paths()[0].vertices[:, 1]
    assert_allclose([heights.min(), heights.max()], found.period + [-2, 2] * found.period_error)


def test_the_core_lists_what_the_fit_lists(x64):
    stopping = wave(1.9 * TIMES, 30) * (TIMES < 200)
    fit = auto(noisy(two_waves().sum(axis=0) * 4 + stopping, 0.1), rank=6, order=2)
    for at, count in ((50, 3), (-1, 2)):
        listed, found = fit.oscillations(at=at), core.oscillations(fit.model, 4, at)
        assert len(listed) == count
        for name in ("period", "growth", "share", "patterns"):
            values = np.asarray(getattr(found, name))
            assert_allclose(values[..., :count], getattr(listed, name), rtol=1e-5, atol=1e-8)
            assert not values[..., count:].any()
    assert np.isnan(core.oscillations(fit.model, 4, 300).period).all()


def test_a_noisy_chirp_is_followed_to_its_ends():
    frequency = np.linspace(2 * np.pi / 25, 2 * np.pi / 9, 700)
    fit = auto(noisy(wave(frequency.cumsum(), 1), 0.3))
    for time in (0, 150, 350, 699):
        assert fit.oscillations(at=time).period[0] == pytest.approx(
            2 * np.pi / frequency[time], rel=0.03
        )
    assert fit.oscillations().share.sum() <= 1


def test_each_regime_has_its_own():
    fit = auto(noisy(wave(2 * np.pi * np.cumsum(1 / np.where(TIMES < 150, 30, 15))), 0.05))
    assert_allclose(fit.oscillations(at=140).period, [30], rtol=0.01)
    assert_allclose(fit.oscillations(at=160).period, [15], rtol=0.01)
    found = fit.oscillations()
    assert_allclose(np.sort(found.period), [15, 30], rtol=0.01)
    track = found.track(found.period.argmax())
    assert_allclose(track["period"].iloc[[100, 200]], [30, np.nan], rtol=0.01)
    assert track["amplitude"].iloc[200] == 0


def test_two_regimes_under_noise_are_not_listed_as_one_period_between_them():
    phase = np.cumsum(2 * np.pi / np.where(np.arange(440) < 240, 20, 8))
    found = auto(noisy(wave(phase, 12), 0.1)).oscillations()
    assert_allclose(np.sort(found.period), [8, 20], rtol=1e-3)


MEASURED = {
    "taxi": (tv.datasets.nyc_taxi, [7, 3.5], 0.005, "auto"),
    "daymet": (lambda: tv.datasets.daymet().transpose(..., "time")[::400], [365], 0.01, 4),
    "metro": (lambda: recordings.metro()[::5, :2048], [108, 54, 36], 0.005, 4),
    "ersst": (lambda: tv.datasets.sst("ersst"), [12, 6], 0.005, "auto"),
}


@pytest.mark.parametrize(("load", "periods", "within", "rank"), MEASURED.values(), ids=MEASURED)
def test_measured_data_has_its_known_periods(data_folder, load, periods, within, rank):
    listed = auto(load(), rank=rank).oscillations().period[:8]
    assert np.abs(listed[:, None] / periods - 1).min(axis=0).max() < within


@pytest.mark.slow
def test_a_drift_does_not_take_the_place_of_daymets_year(data_folder):
    assert auto(tv.datasets.daymet()).oscillations().period[0] == pytest.approx(365, rel=0.01)


def test_the_tides_are_told_apart(data_folder):
    listed = auto(recordings.tides()).oscillations().period
    assert_allclose(listed[:4], [12.4206, 23.9345, 25.8193, 12], rtol=0.002)


def test_the_beams_third_drive_is_absent_once_it_has_stopped(data_folder):
    found = auto(recordings.beam()[:, 6000:10000]).oscillations(at=-1)
    hertz = recordings.BEAM_RATE / found.period
    assert_allclose(hertz[:2], [120, 100], rtol=0.002)
    assert np.abs(hertz - 150).min() > 1

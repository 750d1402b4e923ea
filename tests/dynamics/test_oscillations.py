"""Oscillations are found where they are known to be, with honest errors, and nowhere else."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import tvar_jax as tv
from scripts.comparison import recordings
from tests.dynamics.fits import auto, noisy, rotation, simulate, springs, two_waves, wave
from tvar_jax._dynamics.oscillations import find

TIMES = np.arange(300)


def _find(Y):
    return find(Y, np.ones(len(Y), bool))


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


def test_a_gap_hides_no_cycle():
    S = noisy(two_waves().sum(axis=0), 0.3)
    S[np.random.default_rng(0).random(S.shape) < 0.1] = np.nan
    S[:, 100:140] = np.nan
    assert_allclose(auto(S).oscillations().period, [30, 7], rtol=2e-3)


def test_a_driven_oscillators_damping_is_not_that_of_the_noise_and_its_errors_are_honest():
    misses, scores = [], []
    for seed in range(20):
        forcing = np.random.default_rng(seed).standard_normal((2000, 2))
        (pole,) = _find(simulate([0.95 * rotation(0.3)], forcing, 3.0, 2, seed + 50).T)
        misses.append(miss := pole.exponent - complex(np.log(0.95), 0.3))
        scores += list([miss.real, miss.imag] / pole.errors)
    assert np.sqrt(np.mean(np.real(misses) ** 2)) < 0.01
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.35


def test_a_free_decay_is_measured_as_well_as_its_noise_allows():
    t = np.arange(200)
    state = 0.99**t * np.array([np.cos(0.3 * t), np.sin(0.3 * t)])
    power = 0.99 ** (2 * t)
    bound = 0.2 / np.sqrt(power @ (t - np.average(t, weights=power)) ** 2)  # Cramér and Rao's
    poles = [_find(noisy(state, 0.2, seed).T)[0] for seed in range(20)]
    misses = [pole.exponent.real - np.log(0.99) for pole in poles]
    assert np.sqrt(np.mean(np.square(misses))) < 1.5 * bound
    assert np.median([pole.errors[0] for pole in poles]) == pytest.approx(bound, rel=0.25)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
@pytest.mark.parametrize("count", [1, 4])
def test_noise_of_any_colour_seldom_shows_one(memory, count):
    white = np.random.default_rng(0).standard_normal((20, 400, count))
    assert sum(bool(_find(Y)) for Y in lfilter([1], [1, -memory], white, axis=1)) <= 2


@pytest.mark.parametrize("count", [1, 8])
@pytest.mark.parametrize("exponents", [[0.3j], [0.169j, 2.28j], [0.084j - 0.0075, 1.28j]])
def test_data_without_noise_gives_its_exponents_exactly(exponents, count):
    waves = np.exp(np.outer(np.arange(200), exponents))
    Y = (waves @ np.exp(1j * np.outer(1 + np.arange(len(exponents)), np.arange(count)))).real
    assert_allclose(sorted((pole.exponent for pole in _find(Y)), key=np.imag), exponents, atol=1e-6)


def test_harmonics_are_found_in_under_two_cycles():
    phase = 2 * np.pi * np.arange(50)[:, None] / 30 * [1, 2, 3, 4]
    Y = np.hstack([np.cos(phase), np.sin(phase)]) * np.tile([1, 0.5, 0.3, 0.1], 2)
    periods = [2 * np.pi / pole.exponent.imag for pole in _find(noisy(Y, 0.003))]
    assert_allclose(periods, [30, 15, 10, 7.5], rtol=2e-3)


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
    assert_allclose(np.sort(fit.oscillations().period), [15, 30], rtol=0.01)


MEASURED = {
    "taxi": (tv.datasets.nyc_taxi, [7, 3.5], 0.005),
    "daymet": (lambda: tv.datasets.daymet().transpose(..., "time")[::10], [365], 0.01),
    "metro": (recordings.metro, [108, 54, 36], 0.005),
    "ersst": (lambda: tv.datasets.sst("ersst"), [12, 6], 0.005),
}


@pytest.mark.parametrize(("load", "periods", "within"), MEASURED.values(), ids=MEASURED)
def test_measured_data_has_its_known_periods(data_folder, load, periods, within):
    listed = auto(load()).oscillations().period[:8]
    assert np.abs(listed[:, None] / periods - 1).min(axis=0).max() < within


def test_the_tides_are_told_apart(data_folder):
    listed = [2 * np.pi / pole.exponent.imag for pole in _find(recordings.tides().T)]
    assert_allclose(listed[:4], [12.4206, 23.9345, 25.8193, 12], rtol=0.002)


def test_the_beams_third_drive_is_absent_once_it_has_stopped(data_folder):
    poles = _find(recordings.beam().T[8266:])
    hertz = np.array([pole.exponent.imag for pole in poles]) * recordings.BEAM_RATE / (2 * np.pi)
    assert_allclose(hertz[:2], [120, 100], rtol=0.002)
    assert np.abs(hertz - 150).min() > 1


def test_the_ends_of_a_smooth_background_do_not_detune_a_line():
    misses = []
    for random in map(np.random.default_rng, range(12)):
        smooth = lfilter([1], [1, -1.8, 0.81], random.normal(size=(400, 4)), axis=0)[300:]
        line = np.cos(0.3 * TIMES[:100, None] + random.uniform(0, 2 * np.pi, 4))
        found = _find(line + 0.3 * smooth / smooth.std() + 0.003 * random.normal(size=line.shape))
        misses.append((found[0].exponent.imag - 0.3) / found[0].errors[1])
    assert np.median(np.abs(misses)) < 1.35  # twice that of honest errors

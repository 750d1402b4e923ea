"""The manual's examples run as pasted, print what the pages show, and find what they say."""

import re
import shlex
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tvar_jax as tv
from scripts import manual
from tvar_jax._command import main
from tvar_jax.datasets import _wake

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def _text(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def _words(text):
    """Without the numbers, whose last digits differ between machines."""
    return re.sub(r"-?\d[\d.]*(e[-+]\d+)?", " ", text).split()


def _run(page):
    text = _text(page)
    ran = manual.run(text, page)
    assert _words(ran.text) == _words(text), "renew the page with scripts/manual.py"
    return ran.names


def test_the_readme_finds_the_change_and_both_periods():
    found = _run("../README.md")
    fit, gradients = found["fit"], found["gradients"]
    # Data that is k times as large has a density k times as low at each of its values.
    scaling = np.sum(gradients * found["data"].reshape(4, 5, 400), axis=(1, 2))
    np.testing.assert_allclose(scaling, 5 * 399, rtol=0.02)
    assert list(fit.change_points()) == [200]
    periods = [fit.oscillations(at=t).period[0] for t in (100, 300)]
    assert periods == pytest.approx([25, 10], rel=0.002)
    assert Path("modes.png").exists()


def test_the_tutorial_finds_what_it_says():
    found = _run("tutorial.md")
    assert list(found["fit"].change_points()) == [pd.Timestamp("2023-09-01")]
    assert (*found["before"].period, *found["after"].period) == pytest.approx((20, 8), rel=0.02)
    assert (found["forecast"] - found["future"]).abs().mean().mean() < 0.2
    assert 0.8 < found["covered"] <= 1
    assert found["again"].equals(found["forecast"])
    assert found["complete"].notna().all().all()
    for line in re.search(r"```sh\n(.*?)```", _text("tutorial.md"), re.DOTALL)[1].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert len(pd.read_csv("forecast.csv")) == 14


def test_the_climate_example_finds_the_year_and_el_nino(data_folder):
    found = _run("climate.md")
    assert found["found"].period[[0, 2]] == pytest.approx([12, 6], rel=1e-3)
    assert list(np.flatnonzero(found["found"].period > 24)) == [1]
    assert found["correlation"] > 0.7
    assert len(found["fit"].change_points()) == 0
    in_float32 = tv.core.oscillations(found["fit"].model, 5).period
    np.testing.assert_allclose(in_float32, found["fit"].oscillations(-1).period[:5], rtol=0.01)


def test_the_flow_example_finds_the_splice_and_the_period_of_the_film(data_folder, monkeypatch):
    monkeypatch.setattr(tv.datasets, "cylinder_wake", partial(_wake.cylinder_wake, coarse=True))
    shutil.copy(data_folder / manual.FETCHED["flow.md"], ".")
    found = _run("flow.md")
    assert list(found["fit"].change_points()) == [50]
    periods = [found["fit"].oscillations(at=t).period[0] for t in (25, 75)]
    assert periods == pytest.approx([30, 15], rel=0.03)
    frames, lags = found["frames"].astype(float), np.arange(70, 85)
    thrice = lags[np.argmin([np.mean((frames[lag:] - frames[:-lag]) ** 2) for lag in lags])]
    periods = found["filmed"].oscillations().period
    assert periods[:2] == pytest.approx([thrice / 3, thrice / 6], rel=0.015)


def test_the_motion_example_finds_the_labelled_activities(data_folder, monkeypatch):
    shutil.copy(data_folder / manual.FETCHED["motion.md"], ".")
    found = _run("motion.md")
    assert np.abs(found["misses"]).max() <= 140
    assert list(found["table"].kind) == [0, 1, 0, 2, 0, 3, 2]
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from comparison import regimes

    case, fit = next(regimes.labelled()), found["fit"]
    assert case.covered(fit.change_points()) > 0.85
    assert regimes.agreement(case, fit) > 0.75


def test_a_random_operator_fits_as_well_as_the_papers():
    text = _text("model.md")
    stated, found = (
        np.array(re.findall(r"loss ([\d.]+), median error of A_t (\d+)", each), float)
        for each in (text, manual.run(text, "model.md").text)
    )
    np.testing.assert_allclose(found[:, 0], [stated[0, 0]] * 2, rtol=1e-5)
    assert found[:, 1].min() > 1


def test_the_example_of_dynamics_finds_the_switches():
    found = _run("dynamics.md")
    assert isinstance(found["fit"].dynamics, tv.Switching)
    assert list(found["fit"].change_points()) == pytest.approx(found["system"].change_points, abs=3)


def test_the_example_of_oscillations_finds_what_it_says():
    found = _run("oscillations.md")
    assert found["found"].period == pytest.approx([30, 7], rel=1e-3)
    assert np.std(found["without_the_slow_one"] - found["fast"]) == pytest.approx(1, rel=0.02)
    assert list(found["track"]["period"]) == pytest.approx(1 / found["frequency"], rel=0.02)


def test_the_example_of_forecasts_is_nearly_as_good_as_knowing_the_rates():
    found = _run("forecasts.md")
    truth = found["sales"][:, 486:]
    rates = 20 + 15 * np.cos(2 * np.pi * found["days"][486:] / 7 + found["shops"])
    assert np.mean((found["later"] - truth) ** 2) < 1.25 * np.mean((rates - truth) ** 2)
    assert 0.8 < np.mean((found["lower"] <= truth) & (truth <= found["upper"])) < 0.97
    assert (found["table"].error < found["table"].last_value).all()
    assert found["table"].coverage.between(0.8, 0.97).all()


def test_the_example_of_regimes_finds_what_it_says():
    found = _run("regimes.md")
    assert list(found["changes"]) == pytest.approx([200, 400], abs=3)
    assert list(found["table"].kind) == [0, 1, 0]


def test_the_markets_have_the_published_shares_and_are_closest_in_the_crisis(data_folder):
    shutil.copy(data_folder / manual.FETCHED["influence.md"], ".")
    found = _run("influence.md")
    assert 1 - np.trace(found["steady"].influence()) / 4 == pytest.approx(0.126, abs=0.005)
    assert found["total"].idxmax().year == 2008
    assert found["total"].max() > 1.4 * found["total"][:"2007-06"].median()


def test_the_monitor_finds_the_delay_and_the_open_window():
    found = _run("monitoring.md")
    weight = found["fit"].coefficient("heater", "attic", 3)["estimate"]
    assert weight.iloc[0] == pytest.approx(0.3, abs=0.04)
    assert found["surprise"][found["surprise"] > 4].index[0] == found["hours"][540]
    low, high = found["coldest"].quantile([0.01, 0.99])
    assert low < found["log"]["kitchen"][576:].min() < high


def test_the_example_of_variables_goes_on_as_it_began():
    found = _run("variables.md")
    np.testing.assert_allclose(found["next_ten"]["p"], found["flow"]["p"][:10], atol=1)


def test_the_example_of_trials_finds_what_it_says():
    found = _run("trials.md")
    assert (*found["found"].period, *found["found"].growth) == pytest.approx((10, 0), abs=1e-3)
    np.testing.assert_allclose(found["ahead"], found["data"][..., 2:5], atol=0.01)


def test_the_cores_examples_forecast_and_give_true_gradients():
    found = _run("core.md")
    past, later = found["past"], found["later"]
    assert np.mean((found["ahead"] - later) ** 2) < 0.25 * later.var()
    assert found["held_out"] < 0
    assert found["low"] < found["ahead"].sum() < found["high"]
    np.testing.assert_allclose(found["fit"].forecast(10), found["ahead"], atol=1e-3)
    assert " ".join(found["settings"]) == "rank order dynamics refine weights center sweeps"
    assert found["by_factors"].shape == later.shape

    # The page runs in float32, so the steps are long.
    by_data = np.asarray(found["by_data"])
    for turn, change in ((5.0, 0 * past), (0.0, 0.01 * by_data / np.linalg.norm(by_data))):
        up, down = (
            found["error_and_gradients"](100.0 + sign * turn, past + sign * change)[0]
            for sign in (1, -1)
        )
        expected = turn * found["by_penalty"] + np.sum(by_data * change)
        assert float(up - down) / 2 == pytest.approx(float(expected), rel=0.05)


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("results/**/*.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_to_files_and_their_headings(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]

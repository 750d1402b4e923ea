import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tvar_jax._command import main

ROOT = Path(__file__).parents[1]


def _blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def _run(page):
    names = {}
    exec("\n".join(_blocks(page, "python")), names)
    return names


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_tutorial_finds_what_it_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = _run("tutorial.md")
    assert list(found["changes"]) == [pd.Timestamp("2023-09-01")]
    assert (found["before"], found["after"]) == pytest.approx((20, 8), rel=0.02)
    assert (found["forecast"] - found["future"]).abs().mean().mean() < 0.2
    assert 0.8 < found["covered"] <= 1
    assert found["again"].equals(found["forecast"])
    assert found["complete"].notna().all().all()
    for line in _blocks("tutorial.md", "sh")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert len(pd.read_csv("forecast.csv")) == 14


def test_the_example_of_oscillations_finds_what_it_says():
    found = _run("oscillations.md")
    assert found["found"].period == pytest.approx([30, 7], rel=1e-3)
    assert np.std(found["without_the_slow_one"] - found["fast"]) == pytest.approx(1, rel=0.02)


def test_the_example_of_forecasts_is_nearly_as_good_as_knowing_the_rates():
    found = _run("forecasts.md")
    truth = found["sales"][:, 486:]
    rates = 20 + 15 * np.cos(2 * np.pi * found["days"][486:] / 7 + found["shops"])
    assert np.mean((found["later"] - truth) ** 2) < 1.25 * np.mean((rates - truth) ** 2)
    assert 0.8 < np.mean((found["lower"] <= truth) & (truth <= found["upper"])) < 0.97


def test_the_example_of_regimes_finds_what_it_says():
    found = _run("regimes.md")
    assert list(found["changes"]) == pytest.approx([200, 400], abs=3)
    assert list(found["table"].kind) == [0, 1, 0]


def test_the_example_of_variables_goes_on_as_it_began():
    found = _run("variables.md")
    np.testing.assert_allclose(found["next_ten"]["p"], found["flow"]["p"][:10], atol=1)


def test_the_example_of_trials_finds_what_it_says():
    found = _run("trials.md")
    assert (*found["found"].period, *found["found"].growth) == pytest.approx((10, 0), abs=1e-3)
    np.testing.assert_allclose(found["ahead"], found["data"][..., 2:5], atol=0.01)


def test_the_cores_example_gives_gradients():
    found = _run("core.md")
    assert np.isfinite(found["by_penalty"])
    assert np.abs(found["by_data"]).max() > 0


@pytest.mark.parametrize(
    "page",
    [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("results/**/*.md"))],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []

import numpy as np
import pandas as pd
import pytest
from comparison.monitoring import driven

import tvar_jax as tv


@pytest.fixture
def days(run, blank_figures):
    """A table with an input, whose first 480 days are fitted into out/."""
    S, u, _ = driven(0)
    table = pd.DataFrame(S.T, pd.date_range("2020", periods=600, name="day"), ["a", "=b", "c"])
    table = table.assign(heat=u)
    for name, rows in (("old", table[:480]), ("new", table[470:500]), ("heat", table[["heat"]])):
        rows.to_csv(f"{name}.csv")
    flags = "--rank", 3, "--dynamics", "constant", "--inputs", "heat", "--out", "out"
    assert run("fit", "old.csv", *flags).status == 0
    return table


def test_a_saved_fit_is_updated_and_forecasts_with_its_inputs(days, run, refused):
    expected = tv.load("out/fit.npz").update(days[480:500]).forecast(4, inputs=days["heat"])
    assert "Added 20 times, up to 2021-05-14" in run("update", "out", "new.csv").out
    assert "Added 0 times" in run("update", "out/fit.npz", "new.csv").out
    assert "at time 2021-05-15" in refused("forecast", "out", "--steps", 4, "--out", "f.csv")
    assert (
        run("forecast", "out", "--steps", 4, "--inputs", "heat.csv", "--out", "f.csv").status == 0
    )
    np.testing.assert_allclose(pd.read_csv("f.csv", index_col=0), expected, atol=1e-9)


def test_an_update_that_fails_leaves_the_fit_as_it_was(days, refused, monkeypatch, tmp_path):
    saved = tmp_path / "out" / "fit.npz"
    before, files = saved.read_bytes(), sorted(saved.parent.iterdir())
    days[["a", "c", "heat"]].to_csv("lacking.csv")
    assert "=b" in refused("update", "out", "lacking.csv")

    def full(file, **_):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    assert "No space" in refused("update", "out", "new.csv")
    assert (saved.read_bytes(), sorted(saved.parent.iterdir())) == (before, files)


def test_the_influence_is_printed_and_written(days, run):
    expected = tv.load("out/fit.npz").influence(5, at="2020-06-01")
    outcome = run("influence", "out", "--steps", 5, "--at", "2020-06-01", "--out", "shares.csv")
    assert f"on average: {100 - 100 * np.trace(expected) / 3:.1f}%" in outcome.out
    written = pd.read_csv("shares.csv", index_col="target")
    assert list(written) == ["a", "'=b", "c"]
    np.testing.assert_allclose(written, expected)


def test_a_response_is_drawn(days, run, refused, monkeypatch):
    asked = []
    monkeypatch.setattr(
        "tvar_jax.Fit.plot",
        lambda fit, kind, **given: asked.append(given) or getattr(tv.plot, kind)(fit, **given),
    )
    assert (
        run("plot", "out", "--kind", "response", "--source", "heat", "--out", "r.png").status == 0
    )
    assert asked == [{"source": "heat"}]
    assert "--kind coefficient" in refused("plot", "out", "--target", "a", "--out", "r.png")

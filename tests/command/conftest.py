from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

from tvar_jax._command import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in this process, from an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        return Outcome(main([str(word) for word in words]), *capsys.readouterr())

    return run


@pytest.fixture
def refused(run):
    """Run the command, check that it ends with one message and status 2, and give the message."""

    def refused(*words):
        status, _, err = run(*words)
        assert status == 2
        assert err.startswith("tvar-jax: error: ")
        assert err.count("\n") == 1
        return err

    return refused


@pytest.fixture(scope="session")
def table():
    """Six series over 120 days, of one shape throughout so that each program compiles once."""
    rng = np.random.default_rng(0)
    angle = np.cumsum(np.where(np.arange(120) < 60, 0.3, 1.2))
    waves = np.column_stack([np.cos(angle), np.sin(angle)]) @ rng.normal(size=(2, 6))
    values = 20 + waves + 0.02 * rng.normal(size=(120, 6))
    days = pd.date_range("2020-01-01", periods=120, name="day")
    return pd.DataFrame(values, days, list("abcdef"))


@pytest.fixture
def data(table, tmp_path):
    table.to_csv(tmp_path / "data.csv")
    return "data.csv"


@pytest.fixture
def blank_figures(monkeypatch):
    """Drawing takes most of a small run's time, and most tests do not look at it."""
    from matplotlib.figure import Figure

    monkeypatch.setattr("tvar_jax.Fit.plot", lambda *_, **__: Figure((1, 1)))

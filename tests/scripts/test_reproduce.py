import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from scripts.experiments import measures
from scripts.experiments.report import Report, publish
from tvar_jax.datasets._registry import CHECKSUMS

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("period", [30.1, 15.05, 5.02])
def test_a_period_is_measured_from_fifty_steps(period):
    signal = 4 + np.sin(2 * np.pi * np.arange(50) / period + 1)
    assert measures.dominant_period(signal) == pytest.approx(period, rel=2e-3)


def test_a_change_of_variance_alone_is_located():
    signal = np.random.default_rng(0).normal(size=300) * np.where(np.arange(300) < 210, 1, 0.1)
    assert measures.best_split(signal) == pytest.approx(210, abs=2)


def test_a_belt_of_the_wrong_sign_fails_whatever_the_modes_sign():
    mode, (west, centre, east) = np.array([1, -1, -1]), np.eye(3, dtype=bool)
    assert measures.lowest_agreement(-mode, [west], [east]) == 1
    assert measures.lowest_agreement(mode, [centre], [west, east]) == 0


def test_a_failed_claim_shows_and_a_rerun_keeps_the_other_experiments(tmp_path):
    for name, value in [("b", 0.2), ("a", 0.95), ("b", 0.5)]:
        report = Report(name, tmp_path)
        report.at_least("It is so", "correlation", value, 0.9)
        publish(report, order=["a", "b"])
    rows = json.loads((tmp_path / "claims.json").read_text())
    assert [(row["experiment"], row["value"], row["holds"]) for row in rows] == [
        ("a", 0.95, True),
        ("b", 0.5, False),
    ]
    page = (tmp_path / "README.md").read_text("utf-8")
    assert re.findall(r"\| ([\d.]+) \| (\S+) \|", page) == [("0.95", "yes"), ("0.5", "**no**")]


def test_the_taxi_experiment_gives_the_published_results(data_folder, tmp_path):
    if not all((data_folder / name).exists() for name in CHECKSUMS if "taxi" in name):
        pytest.skip("needs the taxi data on disk: a test must not download it")
    command = [sys.executable, ROOT / "scripts/reproduce.py", "taxi", "--out", tmp_path]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONWARNINGS": "error::UserWarning"})
    ours, published = (
        [
            (row["claim"], row["holds"])
            for row in json.loads((folder / "claims.json").read_text("utf-8"))
            if row["experiment"] == "taxi"
        ]
        for folder in (tmp_path, ROOT / "results")
    )
    assert ours == published
    figures = re.findall(r"\]\((\S+\.png)\)", (tmp_path / "README.md").read_text("utf-8"))
    assert len(figures) == 7
    assert all((tmp_path / figure).exists() for figure in figures)

"""The methods that we compare against are computed fairly, and the tables say what was found."""

import numpy as np

from scripts.comparison import baselines
from scripts.comparison.tables import Row, Table, publish
from tvar_jax import datasets


def test_sliding_dmd_equals_least_squares_on_the_centred_window():
    S = datasets.drift(0, n_series=4, n_times=60).data
    operators = baselines.small_operators(baselines.sliding(S, np.eye(4), 20, 4))
    for t, first in [(0, 0), (30, 20), (58, 39)]:
        expected = S[:, first + 1 : first + 21] @ np.linalg.pinv(S[:, first : first + 20])
        np.testing.assert_allclose(operators[t], expected, atol=1e-10)


def test_pydmds_operator_is_the_least_squares_one():
    S = datasets.constant(0, n_series=4, n_times=60).data
    params = baselines.pydmd(S, 4)
    found = params.W @ baselines.small_operators(params)[0] @ params.W.T
    np.testing.assert_allclose(found, S[:, 1:] @ np.linalg.pinv(S[:, :-1]), atol=1e-10)


def test_a_lost_row_and_a_missed_target_are_shown_and_other_sections_kept(tmp_path):
    lost = Row("task", {"ours": 0.2, "theirs": 0.1}, "≤ 0.15", np.False_)
    publish("second", Table("Second", "", [lost], {}), tmp_path, ["first", "second"])
    publish("first", Table("First", "", [], {}), tmp_path, ["first", "second"])
    page = (tmp_path / "README.md").read_text("utf-8")
    assert "| task | 0.200 | **0.100** | ≤ 0.15 | **no** |" in page
    assert page.index("## First") < page.index("## Second")

import numpy as np
import pandas as pd
import pytest

from tests.read.samples import DAYS, NAMES, VALUES, check
from tvar_jax import InputError
from tvar_jax._read import read

TABLE = pd.DataFrame(VALUES, DAYS.rename("date"), NAMES)


def save(folder, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv")
    return folder / "*.csv"


def test_successive_tables_are_matched_by_name(tmp_path):
    check(save(tmp_path, a=TABLE[:25], b=TABLE[25:].iloc[:, ::-1]))


def test_a_series_that_one_file_lacks_has_a_gap(tmp_path):
    values = VALUES.copy()
    values[25:, 2] = np.nan
    check(save(tmp_path, a=TABLE[:25], b=TABLE[25:].iloc[:, :2]), values=values, warns="'c'")


def test_tables_of_the_same_times_stand_side_by_side(tmp_path):
    check(save(tmp_path, a=TABLE.iloc[:, :1], b=TABLE.iloc[::-1, 1:]))
    stations = {name: TABLE.iloc[:, i].rename("flow") for i, name in enumerate("abc")}
    check(save(tmp_path, **stations), names=["a flow", "b flow", "c flow"], warns="same times")


def test_files_of_different_kinds_are_refused(tmp_path):
    with pytest.raises(InputError, match="times alike"):
        read(save(tmp_path, a=TABLE, b=TABLE.reset_index(drop=True)))
    np.save(tmp_path / "a.npy", VALUES)
    with pytest.raises(InputError, match=r"a table and .* an array"):
        read([tmp_path / "a.csv", tmp_path / "a.npy"])

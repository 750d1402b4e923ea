import datetime

import numpy as np
import pandas as pd
import pytest

from tests.read.samples import DAYS, HOURS, NAMES, VALUES, check
from tvar_jax import InputError
from tvar_jax._read import read

openpyxl = pytest.importorskip("openpyxl")
pytest.importorskip("pyarrow")
TABLE = pd.DataFrame(VALUES, DAYS.rename("date"), NAMES)


def workbook(folder, merge=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merge:
            sheet.merge_cells(cells)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rows(values=VALUES, times=DAYS):
    return [[time, *row] for time, row in zip(times, values.tolist(), strict=True)]


def test_merged_titles_and_groups(tmp_path):
    top = [["Flow in 2021"], [], ["date", "West", None, "East"], [None, "in", "out", "in"]]
    path = workbook(tmp_path, ["A1:D1", "A3:A4", "B3:C3"], data=top + rows())
    assert check(path, names=["West in", "West out", "East in"]).index.name == "date"


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    notes = [["About"], ["Version", 2], ["Made", datetime.date(2024, 1, 2)]]
    check(workbook(tmp_path, notes=notes, data=[["date", *NAMES], *rows()], empty=[]))


def test_several_sheets_of_data_ask_which(tmp_path):
    header = ["date", *NAMES]
    path = workbook(tmp_path, first=[header, *rows()], second=[header, *rows(-VALUES)])
    with pytest.raises(InputError, match=r"'first', 'second'.*--sheet first"):
        read(path)
    check(path, values=-VALUES, sheet="second")
    check(path, values=-VALUES, sheet=2)
    with pytest.raises(InputError, match="no sheet 'third'"):
        read(path, sheet="third")


def test_three_decimals_in_a_sheet_are_never_thousands(tmp_path):
    values = (abs(VALUES).round() + 1001) / 1000
    values[::5] = 250
    path = workbook(tmp_path, data=[["date", *NAMES], *rows(values)])
    check(path, values=values)
    check(path, values=values, decimal=",")


def test_date_and_time_cells_and_drifting_stamps(tmp_path):
    split = [[time.date(), time.time(), *row] for time, *row in rows(times=HOURS)]
    check(workbook(tmp_path, data=[["date", "time", *NAMES], *split]), HOURS)
    drifting = HOURS - pd.to_timedelta(np.arange(40), unit="ms")
    check(workbook(tmp_path, data=[["date", *NAMES], *rows(times=drifting)]), HOURS)


def test_errors_in_cells_are_gaps(tmp_path):
    body, values = rows(), VALUES.copy()
    body[7][2], values[7, 1] = "#DIV/0!", np.nan
    check(workbook(tmp_path, data=[["date", *NAMES], *body]), values=values, warns="from C9")


def test_formulas_without_results_are_reported(tmp_path):
    path = workbook(tmp_path, data=[["date", *NAMES], *rows(), ["Total", "=SUM(B2:B41)"]])
    check(path, warns="no stored result")


@pytest.mark.parametrize(
    "shape",
    [
        lambda table: table,
        lambda table: table.reset_index(),
        lambda table: table.to_period("D"),
        lambda table: table.set_axis(DAYS.date).astype("Float64"),
        lambda table: table.set_axis(DAYS.strftime("%d/%m/%Y")),
        lambda table: table.stack().to_frame("flow"),
        lambda table: table.melt(ignore_index=False).astype({"variable": "category"}).reset_index(),
    ],
)
def test_parquet(tmp_path, shape):
    shape(TABLE).to_parquet(tmp_path / "table.parquet")
    check(tmp_path / "table.parquet")


def test_parquet_keeps_its_zone_and_masks_float32_sentinels(tmp_path):
    local = DAYS.tz_localize("Asia/Tokyo")
    table = TABLE.set_axis(local).mask(VALUES < 0, -99.9).astype("float32")
    table.to_parquet(tmp_path / "table.parquet")
    expected = np.where(VALUES < 0, np.nan, VALUES.astype("float32"))
    result = check(tmp_path / "table.parquet", local, values=expected, missing=-99.9)
    assert str(result.index.tz) == "Asia/Tokyo"

import numpy as np
import pandas as pd
import pytest

from tests.read.samples import DAYS, HOURS, NAMES, VALUES, check, lines, write
from tvar_jax import InputError
from tvar_jax._read import read

HEADER, *ROWS = lines()
STEPS = range(40)


@pytest.mark.parametrize(
    "above",
    [
        ["Flow at three gates", ""],
        ["Flow at three gates,,,", ",,,"],
        ['# a 5" pipe, with commas, and, more', "% more"],
        ["Exported,2024-05-06", "Rows,40", ""],
        ["2024-05-06"],
        ["latitude,longitude,elevation,zone", "52.5,13.4,38,GMT", ""],
        ["TOA5,site,CR1000,1234,v3,prog,5678,Table1"],
        [",West,,East"],
        [f"key {i},{i}" for i in range(60)],
    ],
)
def test_what_stands_above_the_header_is_skipped(tmp_path, above):
    check(write(tmp_path, [*above, HEADER, *ROWS]))


@pytest.mark.parametrize(
    "below",
    [[",m3/s,°C,kg"], ["TS,volts,volts,amps", ",Avg,Smp,Tot"], ["20d,14n,14n,10s"], [",A1,B2,C3"]],
)
def test_units_and_codes_below_the_header_are_skipped(tmp_path, below):
    check(write(tmp_path, [HEADER, *below, *ROWS]))


@pytest.mark.parametrize("label", ["code", ""])
def test_a_row_of_numeric_codes_is_left_out_aloud(tmp_path, label):
    check(write(tmp_path, [HEADER, f"{label},101,102,103", *ROWS]), warns="codes")


def test_units_below_a_header_without_times(tmp_path):
    header, *rows = lines(False)
    check(write(tmp_path, [header, "m,kg,s", *rows]), index=STEPS)
    check(write(tmp_path, [header, "-,-,-", *rows]), index=STEPS, warns="dashes")


def test_totals_are_left_out_aloud_and_footnotes_quietly(tmp_path):
    notes = ["", "Source: the city, in 2021", "1) provisional"]
    check(write(tmp_path, [HEADER, *ROWS, *notes]))
    check(write(tmp_path, [HEADER, *ROWS, "Total,1,2,3", "Mean,4,5,6", *notes]), warns="'Total'")
    years = range(1980, 2020)
    check(write(tmp_path, [*lines(years, time_name="year"), "All,1,2,3"]), years, warns="'All'")
    sums = ",".join(map(str, VALUES.sum(axis=0)))
    check(write(tmp_path, [*lines(False), sums]), STEPS, warns="totals")


def test_empty_rows_columns_comments_and_repeated_headers_in_the_body(tmp_path):
    rows = [HEADER, *ROWS[:9], ",,,", "  ", HEADER, *ROWS[9:], ",,,"]
    rows = [f",{row},," for row in rows]
    check(write(tmp_path, [*rows[:5], "# restarted", *rows[5:]]))


def test_two_rows_of_names_are_combined_where_one_repeats(tmp_path):
    path = write(tmp_path, [",West,,East", "date,in,out,in", *ROWS])
    check(path, names=["West in", "West out", "East in"])
    columns = pd.MultiIndex.from_tuples(
        [("a", "x"), ("a", "y"), ("b", "x")], names=["site", "what"]
    )
    pd.DataFrame(VALUES, DAYS.rename("date"), columns).to_csv(path)
    check(path, names=["a x", "a y", "b x"])


def test_no_header(tmp_path):
    check(write(tmp_path, ROWS), names=range(3))
    check(write(tmp_path, ["A title", *ROWS]), names=range(3))
    check(write(tmp_path, lines(False)[1:]), STEPS, range(3))


def test_headerless_counts_keep_their_first_row(tmp_path):
    for seed in range(20):
        counts = np.random.default_rng(seed).poisson([5, 50, 500, 20], (40, 4))
        np.savetxt(tmp_path / "counts.csv", counts, "%d", ",")
        check(tmp_path / "counts.csv", STEPS, range(4), counts)


@pytest.mark.parametrize("separator", [" ", ","])
def test_the_commented_header_of_savetxt(tmp_path, separator):
    np.savetxt(tmp_path / "a.txt", VALUES, delimiter=separator, header=separator.join("abc"))
    check(tmp_path / "a.txt", STEPS, "abc")


def test_numeric_names(tmp_path):
    zones = ["127", "4", "088"]
    check(write(tmp_path, lines(names=zones)), names=zones)
    check(write(tmp_path, lines(names=zones, time_name="")), names=zones)
    check(write(tmp_path, lines(False, names=zones)), STEPS, zones, warns="--no-header")
    check(write(tmp_path, lines(False, names="012")), STEPS, "012")
    check(write(tmp_path, lines(STEPS, time_name="t", names=zones)), STEPS, zones)


def test_numeric_names_above_counts_are_asked_about(tmp_path):
    counts = np.random.default_rng(0).poisson(3000, (40, 3))
    zones = ["127", "4", "88"]
    path = write(tmp_path, lines(False, names=zones, values=counts))
    with pytest.raises(InputError, match=r"--header.*--no-header"):
        read(path)
    check(path, STEPS, zones, counts, header=True)
    check(path, range(41), range(3), np.vstack([[127, 4, 88], counts]), header=False)


def test_row_labels_of_pandas_and_r_are_not_a_series(tmp_path):
    path = tmp_path / "a.csv"
    pd.DataFrame(VALUES, columns=NAMES).to_csv(path)
    check(path, STEPS)
    pd.DataFrame(VALUES).to_csv(path)
    check(path, STEPS, "012")
    pd.DataFrame(VALUES, DAYS, NAMES).reset_index(names="when").to_csv(path)
    check(path)
    check(write(tmp_path, [",".join(NAMES), *ROWS]))
    check(write(tmp_path, ['"a" "b" "c"', *lines(range(1, 41), " ")[1:]]), range(1, 41), "abc")


def test_a_stamp_with_a_blank_in_a_blank_separated_file(tmp_path):
    check(write(tmp_path, lines(HOURS, " ", names="abc", time_name="stamp")), HOURS, "abc")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, *ROWS[:5], "2021-01-06,1,234.5,2,3", *ROWS[6:]], "row 7 has 5 fields"),
        ([HEADER, *ROWS[:-1], "2021-02-09,12"], "cut off"),
        ([HEADER, *ROWS[:-1], "2021-0"], "cut off"),
        ([HEADER, *ROWS[:5], '2021-01-06,"1,2,3', *ROWS[6:]], "row 7 is never closed"),
        ([HEADER, *(row.replace(".", ",") for row in ROWS)], "row 2 has 7 fields"),
        (["a b c", "1.5 2.5 3.5", "1.5 3.5", "1.5 2.5 3.5"], "row 3 has 2 fields"),
        ([HEADER], "no rows"),
    ],
)
def test_rows_of_the_wrong_width_are_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(write(tmp_path, rows))


@pytest.mark.parametrize("row", [1, 2, 3, 20, 40])
@pytest.mark.parametrize("spoilt", ["2021-02-30", "2021-01-0x"])
def test_a_spoilt_date_is_not_taken_for_a_title_or_footer(tmp_path, row, spoilt):
    rows = lines()
    rows[row] = spoilt + rows[row][10:]
    with pytest.raises(InputError, match=f"row {row + 1}, column 'date' holds '{spoilt}'"):
        read(write(tmp_path, rows))


@pytest.mark.parametrize("row", [2, 3, 4, 20])
def test_readings_above_a_row_of_words_are_not_lost(tmp_path, row):
    rows = lines(False)
    rows[row] = "err,err,err"
    with pytest.raises(InputError, match=f"row {row + 1}, column 'Zürich'"):
        read(write(tmp_path, rows))


def _long(names=NAMES):
    table = pd.DataFrame(VALUES, DAYS.rename("date"), pd.Index(names, name="site"))
    return table.stack().rename("flow").reset_index()


@pytest.mark.parametrize("names", [NAMES, ["007", "12", "5"], ["NA", "#2", "-"]])
@pytest.mark.parametrize("order", [["date", "site", "flow"], ["site", "flow", "date"]])
def test_long_table(tmp_path, names, order):
    long = _long(names)[order]
    long.to_csv(tmp_path / "long.csv", index=False)
    check(tmp_path / "long.csv", names=names)
    pd.concat(rows for _, rows in long.groupby("site", sort=False)).to_csv(tmp_path / "long.csv")
    check(tmp_path / "long.csv", names=names)


def test_long_table_of_counts_with_neither_names_nor_text(tmp_path):
    counts = abs(VALUES).astype(int)
    rows = [
        f"{day:%F},{i + 7},{n}"
        for day, row in zip(DAYS, counts, strict=True)
        for i, n in enumerate(row)
    ]
    check(write(tmp_path, rows), names="789", values=counts)


def test_long_table_with_absent_rows_and_fixed_columns(tmp_path):
    long = _long().assign(lat=lambda table: table["site"].str.len() / 7).drop(index=4)
    long.to_csv(tmp_path / "long.csv", index=False)
    values = VALUES.copy()
    values[1, 1] = np.nan
    check(tmp_path / "long.csv", values=values, warns="'lat'")


def test_long_table_with_two_keys(tmp_path):
    long = _long(["a", "b", "c"])
    pd.concat([long.assign(way="in"), long.assign(way="out")]).to_csv(
        tmp_path / "l.csv", index=False
    )
    names = [f"{site} {way}" for way in ("in", "out") for site in "abc"]
    check(tmp_path / "l.csv", names=names, values=np.hstack([VALUES, VALUES]))


def test_long_table_with_several_values_asks_which(tmp_path):
    _long().assign(heat=lambda table: -table["flow"]).to_csv(tmp_path / "long.csv", index=False)
    with pytest.raises(InputError, match=r"'flow', 'heat'.*--variable flow"):
        read(tmp_path / "long.csv")
    check(tmp_path / "long.csv", values=-VALUES, variable="heat")


def test_a_repeated_row_of_a_long_table_is_not_split_off_by_its_flag(tmp_path):
    long = _long().assign(flag="ok")
    pd.concat([long, long[4:5].assign(flag="late", flow=0)]).to_csv(
        tmp_path / "long.csv", index=False
    )
    with pytest.raises(InputError, match="rows 6 and 122 both give 'north gate' at 2021-01-02"):
        read(tmp_path / "long.csv")


@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%m/%d/%y", "%Y%m%d"])
@pytest.mark.parametrize("names", [NAMES, ["12", "5", "7"]])
def test_dates_across_the_top(tmp_path, spelling, names):
    table = pd.DataFrame(VALUES.T, pd.Index(names, name="site"), DAYS.strftime(spelling))
    table.to_csv(tmp_path / "across.csv")
    check(tmp_path / "across.csv", names=names)


def test_years_across_the_top_with_several_label_columns(tmp_path):
    table = pd.DataFrame(VALUES.T, pd.Index(NAMES, name="country"), range(1980, 2020))
    table.to_csv(tmp_path / "across.csv")
    check(tmp_path / "across.csv", range(1980, 2020))
    table.insert(0, "indicator", "GDP")
    rows = [
        "Data Source,Somewhere",
        "",
        "Last Updated,2024-01-02",
        "",
        *table.to_csv().splitlines(),
    ]
    check(write(tmp_path, rows), range(1980, 2020), warns="'indicator'")


def test_rows_of_series_without_times_are_asked_about(tmp_path):
    table = pd.DataFrame(VALUES.T, pd.Index(NAMES, name="item"), [f"d_{i}" for i in STEPS])
    table.to_csv(tmp_path / "across.csv")
    with pytest.raises(InputError, match="--series item"):
        read(tmp_path / "across.csv")
    check(tmp_path / "across.csv", STEPS, series="item")


def test_names_that_could_be_years_or_series_are_asked_about(tmp_path):
    names = ["2001", "2002", "2003"]
    check(write(tmp_path, lines(names=names)), names=names)
    path = write(tmp_path, lines(STEPS, time_name="", names=names))
    with pytest.raises(InputError, match=r"--series 1.*--time 1"):
        read(path)
    check(path, STEPS, names, time=1)
    check(path, range(2001, 2004), map(str, STEPS), VALUES.T, series=1)


def test_row_and_station_numbers_are_not_series(tmp_path):
    times = [f"{i + 1},{day:%F},1646500" for i, day in enumerate(DAYS)]
    check(write(tmp_path, lines(times, time_name="No,date,site_no")), warns="'No', 'site_no'")


@pytest.mark.parametrize("row", [0, 2])
def test_a_series_that_starts_with_a_gap_is_not_a_title_or_footer(tmp_path, row):
    values = VALUES.copy()
    values[0, row] = np.nan
    pd.DataFrame(values.T, NAMES, DAYS.date).to_csv(tmp_path / "across.csv")
    check(tmp_path / "across.csv", values=values)

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import tvar_jax as tv
from tvar_jax._command.csv import write_csv


def as_grid(table):
    times = xr.date_range("0001", periods=120, calendar="noleap")
    coords = {"lat": [-5, 5], "time": times, "lon": [1, 2, 3]}
    values = table.to_numpy().reshape(-1, 2, 3).transpose(1, 0, 2)
    return xr.DataArray(values, coords, attrs={"units": "K", "valid_range": [0, 1], "odd": None})


def as_stations(table):
    names = {"name": ("station", np.array(table.columns, "S"))}
    return xr.DataArray(table.to_numpy().T, names, ("station", "time"))


KINDS = {
    "table": lambda table: table,
    "zoned": lambda table: table.tz_localize("Europe/Berlin").set_axis(range(10, 16), axis=1),
    "periods": lambda table: table.to_period().set_axis(
        pd.MultiIndex.from_product([["x", "y"], [1, 2, 3]]), axis=1
    ),
    "array": lambda table: table.to_numpy().T,
    "grid": as_grid,
    "stations": as_stations,
}


@pytest.fixture
def saved(table, tmp_path):
    def saved(kind):
        fit = tv.fit(KINDS[kind](table), 2, center=True, dynamics=tv.Switching(1.0, 0.0, 2))
        fit.save(tmp_path / "fit.npz")
        return fit

    return saved


@pytest.mark.parametrize("kind", KINDS)
def test_forecasts_and_intervals_are_written_for_every_kind_of_data(run, saved, table, kind):
    reference = saved("table")
    expected = [reference.forecast(3), *reference.forecast_interval(3, 0.8)]
    saved(kind)
    for name in ("next.csv", "next.nc"):
        assert run("forecast", "fit.npz", "--steps", 3, "--level", 0.8, "--out", name).status == 0
    written = pd.read_csv("next.csv", index_col=0)
    dataset = xr.load_dataset("next.nc")
    time = "day" if "day" in dataset.dims else "time"
    for number, part in enumerate(("forecast", "lower", "upper")):
        np.testing.assert_allclose(written.iloc[:, number::3], expected[number])
        stored = dataset[part].transpose(time, ...).values
        np.testing.assert_allclose(stored.reshape(3, 6), expected[number])


@pytest.mark.parametrize(
    ("kind", "header", "first"),
    [
        ("table", "day,a,b,", "2020-04-30,"),
        ("array", "time,0,1,", "120,"),
        ("grid", "time,lat=-5 lon=1,lat=-5 lon=2,", "0001-05-01"),
        ("stations", "time,a,b,", "120,"),
    ],
)
def test_a_forecast_is_labelled_like_the_input(run, saved, kind, header, first):
    saved(kind)
    assert run("forecast", ".", "--steps", 2, "--out", "new/next.csv").status == 0
    lines = Path("new/next.csv").read_text().splitlines()
    assert lines[0].startswith(header)
    assert lines[1].startswith(first)
    assert len(lines) == 3


def test_a_free_fit_says_which_flag_gives_forecasts(refused, table):
    tv.fit(table, 2).save("fit.npz")
    assert "--dynamics" in refused("forecast", "fit.npz", "--steps", 2, "--out", "next.csv")
    assert "--dynamics" in refused("plot", "fit.npz", "--kind", "spectrum", "--out", "a.png")
    assert ".csv, .nc" in refused("forecast", "fit.npz", "--steps", 2, "--out", "next.xlsx")
    assert "--kind forecast" in refused("plot", "fit.npz", "--steps", 2, "--out", "a.png")


@pytest.mark.parametrize(
    ("flags", "name", "signature"),
    [("", "a.PNG", b"\x89PNG"), ("--kind spectrum --title T", "a.pdf", b"%PDF")],
)
def test_a_figure_takes_the_format_of_its_name(run, saved, flags, name, signature):
    saved("table")
    assert run("plot", "fit.npz", *flags.split(), "--out", name).status == 0
    assert Path(name).read_bytes().startswith(signature)


@pytest.mark.parametrize(
    ("kind", "series", "shown"),
    [("zoned", "12", "12"), ("array", "4", "series 4"), ("grid", "lat=-4,lon=2", "lat=-5, lon=2")],
)
def test_the_series_of_a_forecast_figure_can_be_chosen(
    run, saved, monkeypatch, kind, series, shown
):
    saved(kind)
    titles = []

    def record(figure, path):
        titles.extend(ax.get_title("left") + ax.get_title() for ax in figure.axes)
        path.touch()

    monkeypatch.setattr("tvar_jax._command.outputs.write_figure", record)
    assert (
        run("plot", "fit.npz", "--kind", "forecast", "--series", series, "--out", "a.png").status
        == 0
    )
    assert len(titles) == 1
    assert shown in titles[0]


def test_labels_that_look_like_formulas_stay_text(tmp_path):
    labels = ["=1+1", "+a", "-b", "@c", "\td", "\re", " =f", "a=b", "x\r=y", "NA", -3, -0.5]
    table = pd.DataFrame(-np.ones((12, 2)), pd.Index(labels, name="=name"), ["-x", "y"])
    write_csv(table, tmp_path / "table.csv")
    with open(tmp_path / "table.csv", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=name", "'-x", "y"]
    assert [row[0] for row in rows] == [
        *(f"'{label}" for label in labels[:7]),
        *["a=b", "x\r'=y", "NA", "-3", "-0.5"],
    ]
    assert {row[1] for row in rows} == {"-1.0"}


def test_a_forecast_starts_from_newer_data_read_with_the_flags_given(run, refused, saved, table):
    fit, newer = saved("table"), table[-20:].shift(15, freq="D")
    newer.assign(note=1).to_csv("newer.csv")
    words = "forecast", "fit.npz", "--steps", 3, "--drop", "note"
    assert run(*words, "--history", "newer.csv", "--out", "next.csv").status == 0
    written = pd.read_csv("next.csv", index_col=0, parse_dates=True)
    assert written.index[0] == newer.index[-1] + pd.Timedelta(days=1)
    np.testing.assert_allclose(written, fit.forecast(3, history=newer))
    assert "Name that with --history" in refused(*words, "--out", "next.csv")
    assert "newer.csv" in refused(*words, "--history", "newer.csv", "--out", "newer.csv")


@pytest.mark.usefixtures("blank_figures")
def test_bounds_are_a_flag(run, refused, data):
    words = "fit", data, "--rank", 3, "--dynamics", "smooth", "--out", "out", "--bounds"
    assert run(*words, "-inf,20").status == 0
    assert tv.load("out/fit.npz").forecast(9).max(axis=None) == 20
    assert "expected LOW,HIGH" in refused(*words, "0")


def test_a_forecast_figure_draws_the_history_and_starts_from_its_end(
    run, saved, table, monkeypatch
):
    fit, newer, drawn = saved("table"), table[-20:].shift(15, freq="D"), []
    newer.assign(note=1).to_csv("newer.csv")

    def record(figure, path):
        drawn.extend(line.get_ydata() for line in figure.axes[0].lines)
        path.touch()

    monkeypatch.setattr("tvar_jax._command.outputs.write_figure", record)
    words = "--kind forecast --series b --history newer.csv --drop note --steps 3 --out a.png"
    assert run("plot", "fit.npz", *words.split()).status == 0
    np.testing.assert_allclose(drawn[0], newer["b"])
    np.testing.assert_allclose(drawn[1], fit.forecast(3, history=newer)["b"])

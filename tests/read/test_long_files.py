"""The short cut for long files must give what the general reader gives, or leave it to that."""

import warnings

import numpy as np
import pandas as pd
import pytest

import tvar_jax as tv
from tvar_jax._read.tables import clean, formats

TIMES = pd.date_range("2020", periods=1200, freq="h", name="time")
FRAME = pd.DataFrame(np.random.default_rng(0).normal(size=(1200, 3)), TIMES, ["a", "b", "c"])
TEXT = FRAME.to_csv(lineterminator="\n")
LONG = FRAME.rename_axis(columns="name").stack().rename("value").reset_index()
STAMP = str(TIMES[600])


def _with(row, text=TEXT):
    lines = text.split("\n")
    return "\n".join([*lines[:601], row, *lines[602:]])


CLEAN = {
    "plain": TEXT,
    "windows": "\ufeff" + TEXT.replace("\n", "\r\n") + "\r\n",
    "no last line end": TEXT.rstrip(),
    "decimal commas": FRAME.to_csv(sep=";", decimal=","),
    "tabs": FRAME.round(3).to_csv(sep="\t"),
    "quoted": FRAME.to_csv(quoting=1),
    "title": "Station 4\n\n" + TEXT,
    "no header or times": FRAME.to_csv(header=False, index=False),
    "numbers for names": FRAME.set_axis([1, 2, 3], axis=1).reset_index(drop=True).to_csv(),
    "gaps": _with(f"{STAMP},NA,, -"),
    "a column of text": FRAME.assign(note="fine").to_csv(),
    "dotted clock": FRAME.set_index([TIMES.strftime("%d.%m.%Y"), TIMES.strftime("%H.%M")])
    .rename_axis(["date", "time"])
    .to_csv(),
    "transposed": FRAME.set_axis(TIMES[:3], axis=1).reset_index(drop=True).to_csv(),
    "long": LONG.to_csv(index=False),
    "long by series": LONG.sort_values("name", kind="stable")
    .iloc[:, [1, 0, 2]]
    .to_csv(index=False),
    "long with holes": LONG.sample(frac=0.9, random_state=0).to_csv(index=False),
    "long with a series called NA": LONG.replace({"b": "NA", "c": "c "}).to_csv(index=False),
    "long with numbers for names": LONG.replace({"a": "007", "b": "8.0", "c": "9"}).to_csv(
        index=False
    ),
    "long with two keys": LONG.assign(site=LONG["name"] == "a", name=LONG["name"] == "b")
    .replace({True: "x", False: "y"})
    .to_csv(index=False),
    "long, day first": LONG.to_csv(index=False, date_format="%d/%m/%Y %H:%M"),
    "long, date and clock": LONG.assign(
        time=LONG["time"].dt.time, date=LONG["time"].dt.date
    ).to_csv(index=False),
}
UNCLEAN = {
    "short row": _with(f"{STAMP},1,2"),
    "long row": _with(f"{STAMP},1,2,3,4"),
    "short and long rows": _with(f"{STAMP},1,2\n{STAMP},1,2,3,4"),
    "word": _with(f"{STAMP},1,offline,3"),
    "truth": _with(f"{STAMP},1,True,3"),
    "thousands": _with(f'{STAMP},1,"1,234.5",3'),
    "comment": _with("#5,1,2,3", CLEAN["no header or times"].replace("\n", ",1\n")),
    "blank line": _with("", CLEAN["no header or times"]),
    "row of gaps": _with(",,,"),
    "header again": _with("time,1,2,3", TEXT.replace("a,b,c", "1,2,3")),
    "bad date": _with("2020-13-45 00:00:00,1,2,3"),
    "open quote": _with(f'{STAMP},"1,2,3'),
    "footer": TEXT + "Total,1,2,3\n",
    "a pair given twice": LONG.to_csv(index=False) + f"{STAMP},a,1.5\n",
    "a series with no name": _with(f"{STAMP},,1", LONG.to_csv(index=False)),
}


def _outcome(path):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            frame = tv.read(path)
        except tv.InputError as error:
            return str(error)
    return frame.to_csv(), frame.index.dtype, [str(note.message) for note in notes]


@pytest.mark.parametrize("name", CLEAN | UNCLEAN)
def test_the_short_cut_changes_nothing(name, tmp_path, monkeypatch):
    (path := tmp_path / "long.csv").write_bytes((CLEAN | UNCLEAN)[name].encode())
    monkeypatch.setattr(clean, "_MOST_PART", 30_000)
    taken = []

    def watched(*arguments):
        taken.append(clean.read_clean(*arguments))
        return taken[0]

    monkeypatch.setattr(formats, "read_clean", watched)
    found = _outcome(path)
    assert (taken[0] is not None) == (name in CLEAN)
    monkeypatch.setattr(formats, "read_clean", lambda *_: None)
    assert found == _outcome(path)


def test_every_digit_of_a_long_file_is_read(tmp_path):
    (path := tmp_path / "long.csv").write_text(TEXT)
    np.testing.assert_array_equal(tv.read(path), FRAME)

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pytest

from tests.read.samples import HOURS, NAMES, VALUES, check, lines, write
from tvar_jax import InputError
from tvar_jax._read import read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_are_detected(tmp_path, encoding):
    check(write(tmp_path, lines(), encoding=encoding))


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Zürich", "°C côté", "µg/m³"]),
        ("cp1251", ["Москва", "Новосибирск", "Температура воздуха"]),
        ("cp1250", ["Łódź", "Wrocław", "Świętokrzyskie"]),
        ("cp932", ["東京の気温", "大阪の気温", "さっぽろ"]),
    ],
)
def test_a_code_page_is_guessed_aloud_and_can_be_named(tmp_path, encoding, names):
    path = write(tmp_path, lines(names=names), encoding=encoding)
    check(path, names=names, warns="--encoding")
    check(path, names=names, encoding=encoding)


@pytest.mark.parametrize("end", ["\r\n", "\r"])
@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|"])
def test_separators_and_line_ends(tmp_path, separator, end):
    check(write(tmp_path, lines(separator=separator), end=end))


def test_blanks_separate_fields(tmp_path):
    check(
        write(tmp_path, ["Some daily flow data", *lines(separator="   ", names="abc")]), names="abc"
    )


def test_excel_separator_line(tmp_path):
    check(write(tmp_path, ["sep=;", *lines(separator=";")]))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_compressed_text(tmp_path, module):
    path = tmp_path / "table.csv.z"
    path.write_bytes(module.compress(write(tmp_path, lines()).read_bytes()))
    check(path)


def test_zip_of_one_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.write(write(tmp_path, lines()), "folder/table.csv")
    check(tmp_path / "table.zip")


def _swap(text):
    return text.translate(str.maketrans(".,", ",."))


@pytest.mark.parametrize(
    ("separator", "number"),
    [
        (";", lambda x: _swap(str(x))),
        ("\t", lambda x: _swap(f"{x:,}")),
        (",", lambda x: f'"{x:,}"'),
        (",", lambda x: f'"{_swap(str(x))}"'),
        (";", lambda x: _swap(f"{x:,}").replace(".", "\u202f")),
        (";", lambda x: f"{x:,}".replace(",", "'")),
        (",", lambda x: str(x).replace("-", "−")),
        (",", lambda x: f"({-x})" if x < 0 else str(x)),
        (",", lambda x: f"{-x}-" if x < 0 else f"${x}"),
        (",", lambda x: f"{x:.8e}".replace("e", "D")),
    ],
)
def test_spellings_of_numbers(tmp_path, separator, number):
    check(write(tmp_path, lines(separator=separator, number=number)))


@pytest.mark.parametrize(("separator", "mark"), [(";", "."), ("\t", ",")])
def test_counts_on_both_sides_of_a_thousand_reveal_the_separator(tmp_path, separator, mark):
    counts = abs(VALUES).astype(int)
    rows = lines(None, separator, lambda n: f"{n:,}".replace(",", mark), values=counts)
    check(write(tmp_path, rows), values=counts, warns="--decimal" if mark == "." else None)


def test_a_mark_that_could_be_either_is_asked_about(tmp_path):
    counts = abs(VALUES).astype(int) + 1000
    path = write(tmp_path, lines(number=lambda n: f'"{n:,}"', values=counts))
    with pytest.raises(InputError, match=r"row 2, column 'Zürich'.*--decimal"):
        read(path)
    check(path, values=counts, decimal=".")
    check(path, values=counts / 1000, decimal=",")


@pytest.mark.parametrize("word", ["", "NA", "n/a", "-", "NaN", "#N/A", "null", "—"])
def test_words_for_a_gap(tmp_path, word):
    values = np.where(VALUES < 0, np.nan, VALUES)
    values[0] = np.nan
    rows = lines(number=lambda x: word if np.isnan(x) else str(x), values=values)
    check(write(tmp_path, rows), values=values)


def test_several_sentinels_of_both_kinds(tmp_path):
    rows = lines(number=lambda x: "-200.0" if x < -500 else "off" if x < 0 else str(x))
    expected = np.where(VALUES < 0, np.nan, VALUES)
    check(write(tmp_path, rows), values=expected, missing=["-200", "off"])


def test_an_undeclared_sentinel_is_pointed_out(tmp_path):
    values = np.where(VALUES < 0, -9999, VALUES)
    check(write(tmp_path, lines(values=values)), values=values, warns="--missing=-9999")


@pytest.mark.parametrize("row", [1, 17, 40])
@pytest.mark.parametrize("word", ["oops", "1_000", "12.3.4", "3²"])
@pytest.mark.parametrize("times", [None, False])
def test_a_stray_word_is_reported_with_row_and_column(tmp_path, row, word, times):
    rows = lines(times)
    rows[row] = rows[row].replace(str(VALUES[row - 1, 0]), word)
    with pytest.raises(InputError, match=f"row {row + 3}, column 'Zürich' holds '{word}'"):
        read(write(tmp_path, ["Title", "", *rows]))


def test_a_text_column_is_named_until_dropped(tmp_path):
    rows = [f"{row},{'ok' if i else 'status'}" for i, row in enumerate(lines())]
    check(write(tmp_path, rows), warns="'status'")
    check(write(tmp_path, rows), drop="status")


def test_a_mostly_offline_sensor_is_not_taken_for_text(tmp_path):
    rows = lines(number=lambda x: str(x) if x > 1500 else "offline")
    with pytest.raises(InputError, match="--missing offline"):
        read(write(tmp_path, rows))


def test_our_own_escaped_labels_read_back(tmp_path):
    path = write(tmp_path, lines(names=["'=a", "'-5", "'s-Hertogenbosch"]))
    check(path, names=["=a", "-5", "'s-Hertogenbosch"])


def test_repeated_names_are_numbered(tmp_path):
    path = write(tmp_path, lines(names=["a", "a", "a.1"]))
    check(path, names=["a", "a.2", "a.1"], warns="repeated names")


def test_an_unknown_column_lists_the_known_ones(tmp_path):
    with pytest.raises(InputError, match=f"--drop.*'date', '{NAMES[0]}'"):
        read(write(tmp_path, lines()), drop="nope")


@pytest.mark.parametrize(("separator", "value"), [(",", "1.5"), (";", "1,5"), ("\t", "1,5")])
def test_many_text_fields_do_not_hide_the_separator(tmp_path, separator, value):
    rows = [["time", *"abcde", "flow"], *([str(t), *"vwxyz", value] for t in HOURS)]
    path = write(tmp_path, [separator.join(row) for row in rows])
    check(path, HOURS, ["flow"], np.full((40, 1), 1.5), drop=list("abcde"))

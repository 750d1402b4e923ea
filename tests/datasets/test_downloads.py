import pytest

from tvar_jax import InputError, datasets
from tvar_jax.datasets import _files, _registry

NAME = "sst/ersst4.nino.mth.81-10.ascii"
TABLE = b" YR MON NINO3 ANOM NINO3.4 ANOM\n1997 11 28.4 3.3 29.1 2.4\n1997 12 28.5 3.2 28.9 2.3\n"

pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture(autouse=True)
def _published(origin):
    origin.publish(NAME, TABLE)


def cached_files():
    return [path for path in _files.cache_folder().rglob("*") if path.is_file()]


def test_a_file_is_downloaded_once_from_its_pinned_commit(origin):
    first, second = datasets.nino34(), datasets.nino34()
    assert first["1997-12"] == second["1997-12"] == 2.3
    assert origin.requests == [
        "/kharris/tvart/3edf2ca265070b4184a1f5468a250396eb5bfc43/data/ersst4.nino.mth.81-10.ascii"
    ]


def test_the_data_folder_is_searched_first(origin, folder):
    (folder / NAME).write_bytes(TABLE)
    assert list(datasets.nino34()) == [2.4, 2.3]
    assert origin.requests == []


@pytest.mark.parametrize("fault", ["silent", "cut off", "corrupt"])
def test_a_failed_download_says_what_to_put_where_and_leaves_nothing(origin, folder, fault):
    origin.fault = fault
    with pytest.raises(InputError) as error:
        datasets.nino34()
    assert _registry.address(NAME) in str(error.value)
    assert str(folder / NAME) in str(error.value)
    assert ("SHA-256" in str(error.value)) == (fault == "corrupt")
    assert cached_files() == []
    origin.fault = None
    assert len(datasets.nino34()) == 2


def test_without_a_data_folder_the_error_names_the_cache(origin, monkeypatch):
    monkeypatch.delenv("TVAR_JAX_DATA")
    origin.files.clear()
    with pytest.raises(InputError) as error:
        datasets.nino34()
    assert str(_files.cache_folder() / NAME) in str(error.value)


def test_a_damaged_cached_file_is_downloaded_again():
    _files.fetch(NAME).write_bytes(TABLE[:40])
    assert _files.fetch(NAME).read_bytes() == TABLE


def test_a_wrong_file_in_the_data_folder_is_reported_and_left_alone(folder):
    (folder / NAME).write_bytes(TABLE[:40])
    with pytest.raises(InputError, match="not the published file"):
        datasets.nino34()
    assert (folder / NAME).read_bytes() == TABLE[:40]


def test_a_file_without_a_checksum_comes_with_a_warning_and_never_in_part(origin):
    name = "daymet/daymet_tmax_na_2020.npz"
    origin.publish(name, TABLE, checksum=False)
    origin.fault = "cut off"
    with pytest.warns(UserWarning, match="No SHA-256"), pytest.raises(InputError):
        _files.fetch(name)
    assert cached_files() == []
    origin.fault = None
    with pytest.warns(UserWarning, match="No SHA-256"):
        assert _files.fetch(name).read_bytes() == TABLE

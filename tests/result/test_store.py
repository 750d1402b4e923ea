import pickle
import re
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tvar_jax as tv
from tests.fit.samples import RANK, field, matrix, with_gaps
from tests.result.make_saved import KINDS, labelled, results
from tests.test_architecture import OWN
from tvar_jax._command import main
from tvar_jax._result.schema import GROUPS
from tvar_jax._result.store import FORMAT_VERSION

SAVED = Path(__file__).with_name("saved")
RELEASED = [f"v2_{kind}" for kind in ("long", "trials", "gaps", "short")]
PRESENT = [f"v{version}_{kind}" for version in range(3, FORMAT_VERSION + 1) for kind in KINDS]
SEARCHED = ("period", "growth", "share", "strength")
# The relative and absolute differences from what the release found, of what is worked out anew.
AFRESH = {"period": (0.02, 0), "growth": (0, 0.01), "share": (0, 0.02)}


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "fit.npz"
    tv.fit(matrix(), RANK).save(path)
    return path


@pytest.mark.parametrize("dynamics", ["free", "smooth"])
@pytest.mark.filterwarnings("ignore:At order")
def test_a_loaded_fit_does_all_that_a_fresh_one_does(dynamics, tmp_path):
    """Of the saved fits' sizes, to share their programs. Those fits stand for the other kinds."""
    data = field()[:, ::3, :4]
    data[:] = with_gaps(data.values)
    data[9] = np.nan
    fresh = tv.fit(data, RANK, order=2, dynamics=dynamics, standardize=True, weights="coslat")
    fresh.save(tmp_path / "any name")
    loaded = tv.load(tmp_path / "any name")
    assert (repr(loaded), loaded.dynamics) == (repr(fresh), fresh.dynamics)

    def answers(fit):
        found = [fit.spatial_modes, fit.temporal_modes, fit.amplitudes, fit.fitted()]
        found += [fit.impute(data), fit.transform(data)]
        if dynamics != "free":
            found += [
                *fit.forecast_interval(3),
                fit.spectrum().period,
                fit.oscillations().patterns,
                fit.one_step(fit.forecast(2)),
            ]
        return found

    for found, expected in zip(answers(loaded), answers(fresh), strict=True):
        xr.testing.assert_allclose(found, expected, rtol=1e-12)
        assert (found.name, found.attrs) == (expected.name, expected.attrs)
    for found, expected in zip(*map(jax.tree.leaves, (loaded._state, fresh._state)), strict=True):
        assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", ["free", "smooth", "switching"])
@pytest.mark.parametrize("version", [1, 2])
def test_fits_of_the_earlier_formats_still_open(version, kind, tmp_path):
    fit = tv.load(SAVED / f"v{version}_{kind}.npz")
    with np.load(SAVED / f"v{version}_{kind}_results.npz") as expected:
        assert_allclose(fit.fitted(), expected["fitted"], rtol=1e-9)
        assert_allclose(fit.spatial_modes, expected["spatial_modes"])
        assert_allclose(fit.loss, expected["loss"])
        assert_allclose(fit.transform(expected["data"]), fit.temporal_modes, atol=1e-6)
        if kind != "free":
            assert_allclose(fit.forecast_interval(2), expected["interval"], rtol=1e-6)
            assert_allclose(fit.spectrum().eigenvalues, expected["eigenvalues"], atol=1e-9)
            assert ("held-out" in repr(fit)) == (version > 1)
            future = fit.forecast(1)
            times = future.indexes["time"] if kind == "smooth" else future.index
            assert str(times[0].date()) == "2004-01-01"
    fit.save(tmp_path / "again.npz")
    assert repr(tv.load(tmp_path / "again.npz")) == repr(fit)
    with np.load(tmp_path / "again.npz") as stored:
        assert stored["format_version"] == (FORMAT_VERSION if kind == "free" else version)


def _saved(name):
    """A fit that ``make_saved.py`` wrote, its data, the data that follows, and its results."""
    if not (SAVED / f"{name}.npz").exists():
        pytest.skip(f"{name}.npz is yet to be written, by tests/result/make_saved.py")
    expected = dict(np.load(SAVED / f"{name}_results.npz"))
    return tv.load(SAVED / f"{name}.npz"), expected.pop("data"), expected.pop("later"), expected


@pytest.mark.filterwarnings("ignore:On held-out times", "ignore:The history ends far")
@pytest.mark.parametrize("name", RELEASED + PRESENT)
def test_a_saved_fit_gives_what_it_gave_when_it_was_saved(name, tmp_path):
    fit, values, later, expected = _saved(name)
    fit.save(tmp_path / "again.npz")
    found = results(tv.load(tmp_path / "again.npz"), values, later)
    assert found.keys() == expected.keys()
    if name == "v2_trials":
        expected["growth"] *= 0  # Its waves are steady, and the release's −0.04 was wrong.
    if name in RELEASED:
        # The table has since gained columns, and a strength is of another evidence.
        found["regimes"] = fit.regimes().loc[:, :"changed"].drop(columns="strength").to_csv()
        assert_array_equal(found.pop("strength") > 1, expected.pop("strength") > 1)
    for key, value in expected.items():
        if value.dtype.kind == "U":
            assert found[key] == value
        elif name in RELEASED and key in AFRESH:
            assert_allclose(found[key], value, *AFRESH[key], err_msg=key)
        else:
            # Fills are the end of an iteration, and cycles that of a search.
            close = 1e-9 if name in RELEASED and key not in SEARCHED else 1e-5
            assert_allclose(found[key], value, rtol=close, atol=close, err_msg=key)


@pytest.mark.filterwarnings("ignore:On held-out times")
@pytest.mark.parametrize("name", RELEASED)
def test_a_fit_of_format_2_tracks_fills_and_transforms(name):
    fit, values, later, _ = _saved(name)
    T, data = values.shape[-1], labelled(values)
    assert_allclose(fit.transform(data), fit.temporal_modes, atol=1e-6)

    def plain(result):
        return np.asarray(result).T if values.ndim == 2 else result

    def error(found, truth):
        return np.sqrt(np.nanmean((plain(found) - truth) ** 2))

    # The noise has a deviation of 0.2, and the signal one of over 2.
    holed, limit = with_gaps(later), 1.0 if name == "v2_short" else 0.5
    assert error(fit.one_step(labelled(holed, T)), later) < 1.5 * limit
    hidden = with_gaps(values, seed=2)
    filled = fit.impute(labelled(hidden))
    assert np.isfinite(plain(filled)).all()
    assert error(filled, np.where(np.isnan(hidden), values, np.nan)) < limit
    whole, gappy = (fit.forecast(2, history=labelled(each, T)) for each in (later, holed))
    assert error(gappy, plain(whole)) < limit
    assert fit.backtest(labelled(later[..., :4], T), 2).notna().all(axis=None)


def test_a_fit_of_format_2_to_exact_data_is_not_thrown_by_noise_or_a_jump():
    fit, values, later, _ = _saved("v2_exact")
    noisy = later + 0.01 * np.random.default_rng(0).normal(size=later.shape)
    for new, limit in ((noisy, 0.1), (1.01 * values[:, -5:], 2)):
        new = labelled(new, values.shape[1])
        assert np.abs(fit.one_step(new) - new).max(axis=None) < limit


@pytest.mark.parametrize("name", RELEASED)
def test_a_fit_of_format_2_is_saved_as_it_was_and_asks_for_a_refit(name, tmp_path, traces):
    fit = tv.load(SAVED / f"{name}.npz")
    assert traces == []
    fit.save(tmp_path / "again.npz")
    first, again = (dict(np.load(path)) for path in (SAVED / f"{name}.npz", tmp_path / "again.npz"))
    np.testing.assert_equal(again, first)
    for attribute in ("model", "settings", "log_likelihood"):
        with pytest.raises(tv.InputError, match="Fit the data again"):
            getattr(fit, attribute)


def test_a_fit_of_format_2_is_drawn_and_serves_the_command(tmp_path):
    for kind in ("oscillations", "regimes", "spectrum", "forecast"):
        assert tv.load(SAVED / "v2_gaps.npz").plot(kind).axes
    assert tv.load(SAVED / "v2_trials.npz").plot("forecast").axes
    path, out = str(SAVED / "v2_long.npz"), tmp_path / "forecast.csv"
    assert not main(["forecast", path, "--steps", "3", "--out", str(out)])
    assert "2000-06-09" in out.read_text()
    assert not main(["plot", path, "--out", str(tmp_path / "modes.png")])
    assert (tmp_path / "modes.png").exists()


@pytest.mark.parametrize("name", ["v1_smooth", "v2_free", "v2_gaps"])
def test_an_earlier_file_with_an_array_cut_or_gone_is_named_damaged(name, path):
    arrays = dict(np.load(SAVED / f"{name}.npz"))
    unread = ("format", "layout", "bounds", "outlook.recent", "tracker.recent", "forecaster.folds")
    any_length = ("record.loss", "record.missing", "record.level", "record.centred_share")
    for key in (key for key in arrays if not key.startswith(unread)):
        cases = [{k: v for k, v in arrays.items() if k != key}] * (key != "record.centred_share")
        if arrays[key].ndim and key not in any_length:
            cases.append(arrays | {key: arrays[key][1:]})
        for content in cases:
            np.savez(path, **content)
            with pytest.raises(tv.InputError, match="truncated or damaged"):
                tv.load(path)


def test_only_loading_imports_the_frozen_modules():
    def importers(part):
        frozen = f"tvar_jax._result.{part}"
        found = {each.by for each in OWN if each.of.startswith(frozen)}
        return {name for name in found if not name.startswith(frozen)}

    assert importers("earlier_formats") == {"tvar_jax._result.store"}
    assert importers("released") == {"tvar_jax._result.earlier_formats"}


def test_the_page_lists_exactly_the_arrays_of_the_schema():
    page = (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8")
    rows = re.findall(r"^\| `(\w+\.\w+)` \| ([^|]*)\|", page, re.MULTILINE)
    listed = [f"{name}:{re.sub('[ ,`]', '', axes)}" for name, axes in rows if "layout." not in name]
    entries = [f"{group}.{each}" for group, (_, own) in GROUPS.items() for each in own.split()]
    assert sorted(listed) == sorted(entries)


def test_the_file_is_plain_arrays_and_far_smaller_than_the_data(tmp_path):
    S = np.tile(matrix(), (20, 1))
    tv.fit(S, RANK).save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz", allow_pickle=False) as stored:
        assert stored["format_version"] == FORMAT_VERSION
        assert sum(array.nbytes for array in stored.values()) < S.nbytes / 4


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.99])
def test_a_truncated_file_is_named_so(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with pytest.raises(tv.InputError, match="truncated or damaged"):
        tv.load(path)


class _Tripwire:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_foreign_newer_and_pickled_files_are_refused(path, tmp_path):
    arrays, wire = dict(np.load(path)), _Tripwire(tmp_path / "unpickled")
    cases = {
        "is not a saved fit": {"data": matrix()},
        "Upgrade tvar_jax": arrays | {"format_version": FORMAT_VERSION + 1},
        "damaged.*pickle": arrays | {"params.W": np.array([wire])},
        "damaged.*shape": arrays | {"params.W": np.zeros((2, 2))},
        "damaged.*G": {name: array for name, array in arrays.items() if name != "params.G"},
    }
    for message, content in cases.items():
        np.savez(path, **content)
        with pytest.raises(tv.InputError, match=message):
            tv.load(path)
    path.write_bytes(pickle.dumps(wire))
    with pytest.raises(tv.InputError, match="is not a saved fit"):
        tv.load(path)
    with pytest.raises(tv.InputError, match="No such file"):
        tv.load(tmp_path / "absent.npz")
    assert not wire.path.exists()


def test_an_interrupted_save_leaves_the_earlier_file_whole(path, monkeypatch):
    before = path.read_bytes()

    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tv.fit(matrix(1), RANK).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]

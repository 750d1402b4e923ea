"""Limits, permissions and byte orders."""

import io
import os
import stat
import zipfile

import jax
import numpy as np
import pytest

import tvar_jax as tv
from tvar_jax._support.memory import _cgroup_limit

DATA = 2 + np.random.default_rng(0).random((6, 120))


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/", {"memory.max": "700"}),
        (
            "0::/slurm/job/step",
            {
                "slurm/job/memory.max": "700",
                "slurm/job/step/memory.max": "max",
                "slurm/memory.max": "900",
            },
        ),
        (
            "5:cpu:/x\n4:memory:/slurm/job",
            {"memory/slurm/job/memory.limit_in_bytes": "700", "cpu/x/memory.limit_in_bytes": "1"},
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": "700"}),
    ],
)
def test_the_memory_limit_of_a_job_or_container(tmp_path, groups, files):
    for name, text in {"../../../proc/self/cgroup": groups, **files}.items():
        path = (tmp_path / "sys/fs/cgroup" / name).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert _cgroup_limit(tmp_path) == 700


@pytest.mark.skipif(os.name != "posix", reason="needs permissions")
def test_a_private_file_stays_private(tmp_path):
    (tmp_path / "fit.npz").touch(0o600)
    tv.fit(DATA, 2).save(tmp_path / "fit.npz")
    assert stat.S_IMODE((tmp_path / "fit.npz").stat().st_mode) == 0o600


def test_a_saved_fit_that_claims_a_huge_array(tmp_path):
    tv.fit(DATA, 2).save(tmp_path / "fit.npz")
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    for member in ("params.W.npy", "format.npy"):
        with (
            zipfile.ZipFile(tmp_path / "fit.npz") as old,
            zipfile.ZipFile(tmp_path / "b.npz", "w") as new,
        ):
            for name in old.namelist():
                new.writestr(name, claim.getvalue() if name == member else old.read(name))
        with pytest.raises(tv.InputError, match="claims the shape"):
            tv.load(tmp_path / "b.npz")


def test_big_endian_data_goes_to_a_device(monkeypatch):
    expected = tv.fit(DATA, 2, sweeps=2).spatial_modes
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(
        tv.fit(DATA.astype(">f8"), 2, sweeps=2).spatial_modes, expected, atol=1e-7
    )


def test_what_dmd_compiles_lowers_for_a_tpu():
    from tvar_jax import _dmd

    shapes = jax.ShapeDtypeStruct((6, 120), "f4"), jax.ShapeDtypeStruct((119, 2), "f4")
    for function, arguments in ((_dmd._project, shapes), (_dmd._svd, shapes[:1])):
        assert jax.export.export(function, platforms=["tpu"])(*arguments).platforms == ("tpu",)

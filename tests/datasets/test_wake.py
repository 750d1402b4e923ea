import jax.numpy as jnp
import numpy as np
import pytest
import scipy.io

from tvar_jax import InputError, datasets
from tvar_jax.datasets import _files, _navier_stokes, _wake


@pytest.fixture(scope="module")
def flow():
    return _wake.cylinder_wake(coarse=True)


def test_vortices_are_shed_at_the_published_frequency(flow):
    probe = flow.sel(x=3, y=0.5, method="nearest").to_numpy()
    spectrum = np.abs(np.fft.rfft((probe - probe.mean()) * np.hanning(len(probe)), 2**15))
    frequencies = np.fft.rfftfreq(2**15, flow.attrs["snapshot_interval"])
    assert frequencies[spectrum.argmax()] == pytest.approx(0.164, rel=0.04)


def test_the_mean_flow_is_mirrored_and_turns_clockwise_above_the_cylinder(flow):
    mean = flow.mean("time")
    assert np.linalg.norm(mean.data + mean.data[::-1]) < 0.03 * np.linalg.norm(mean)
    assert mean.sel(x=0, y=0.6, method="nearest") < -3


def test_the_stream_function_solves_its_equation_to_fourth_order(x64):
    errors = []
    for resolution in (_navier_stokes.COARSE, _navier_stokes.FINE):
        op = _navier_stokes._operators(resolution)
        r, s = op.r[:, 0], op.r[:, 0] - 0.5
        psi = s * np.exp(-s)
        omega = np.zeros_like(op.evolving)
        omega[:, 3] = -((s - 2) + (1 - s) / r) * np.exp(-s) + 9 * psi / r**2
        solved = _navier_stokes._close(jnp.asarray(omega), op)[1][:, 3]
        errors.append(np.abs(solved - psi)[r < 5].max())
    assert errors[1] < min(1e-4, errors[0] / 10)


@pytest.fixture
def runs(monkeypatch, folder):
    """Put numbered snapshots in place of the long simulation, and count its runs."""
    runs = []

    def shedding(x, y, snapshots, resolution):
        runs.append(resolution)
        return np.broadcast_to(np.arange(snapshots, dtype="uint8"), (len(x), len(y), snapshots)).T

    monkeypatch.setattr(_navier_stokes, "shedding", shedding)
    return runs


def test_the_simulation_is_cached_and_a_damaged_cache_is_replaced(runs):
    assert datasets.cylinder_wake().identical(datasets.cylinder_wake())
    assert len(runs) == 1
    (cached,) = _files.cache_folder().rglob("*.npy")
    cached.write_bytes(cached.read_bytes()[:1000])
    assert datasets.cylinder_wake().shape == (150, 199, 449)
    assert len(runs) == 2


def test_the_splice_is_the_papers(runs):
    spliced = datasets.cylinder_wake(spliced=True)
    assert list(spliced[:, 0, 0]) == [*range(50), *range(51, 150, 2)]
    assert list(spliced.time) == list(range(100))


def test_the_original_file_is_read_in_column_major_order_and_preferred(runs, folder):
    columns = np.zeros((199 * 449, 151), "uint8")
    columns[199 * 10 + 3, 7] = 1
    scipy.io.savemat(folder / "wake/CYLINDER_ALL.mat", {"VORTALL": columns})
    flow = datasets.cylinder_wake()
    assert flow.shape == (150, 199, 449)
    assert np.argwhere(flow.data).tolist() == [[7, 3, 10]]
    assert (flow.attrs["source"], runs) == ("CYLINDER_ALL.mat", [])


def test_another_file_is_refused_with_the_layout_wanted(tmp_path):
    scipy.io.savemat(tmp_path / "other.mat", {"VORTALL": np.zeros((10, 151))})
    with pytest.raises(InputError, match="199 × 449"):
        datasets.cylinder_wake(tmp_path / "other.mat")

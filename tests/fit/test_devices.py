import os
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvar_jax as tv
from tests.core.oracle import seasonal

ROOT = Path(__file__).parents[2]


def test_on_four_virtual_devices():
    checks = Path(__file__).with_name("on_four_devices.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", checks]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


# Left alone, the CPU collectives listen on whatever address the machine's name has.
ON_LOOPBACK = """
import functools, runpy, sys
from jaxlib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(
    _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.mark.parametrize("dynamics", ["free", "smooth"])
def test_two_processes_give_the_single_process_fit(dynamics, tmp_path):
    S = seasonal(121, 48)
    np.save(tmp_path / "S.npy", S)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [
        sys.executable,
        "-c",
        ON_LOOPBACK,
        ROOT / "scripts/cluster_fit.py",
        tmp_path / "S.npy",
    ]
    command += ["--rank=3", "--order=2", f"--dynamics={dynamics}", f"--out={tmp_path / 'fit.npz'}"]
    command += [f"--coordinator={address}", "--processes=2"]
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment["JAX_PLATFORMS"] = "cpu"
    processes = [subprocess.Popen([*command, f"--process={i}"], env=environment) for i in (0, 1)]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    found, expected = tv.load(tmp_path / "fit.npz"), tv.fit(S, 3, 2, dynamics=dynamics)
    assert_allclose(found.spatial_modes[:121], expected.spatial_modes, atol=1e-8)
    assert_allclose(found.fitted()[:121], expected.fitted(), rtol=1e-6)

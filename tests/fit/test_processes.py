"""scripts/cluster_fit.py, on two processes."""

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
KINDS = ["free", "smooth"]
S = seasonal(121, 48)

# The script runs once for each kind. Left alone, the CPU collectives listen on whatever address the
# machine's name has.
ON_LOOPBACK = f"""
import functools, jax, runpy, sys
from jaxlib import _jax
_jax.make_gloo_tcp_collectives = functools.partial(
    _jax.make_gloo_tcp_collectives, hostname="127.0.0.1"
)
jax.distributed.initialize = functools.cache(jax.distributed.initialize)
command = sys.argv[1:]
for kind in {KINDS}:
    sys.argv = [*command, "--dynamics", kind, "--out", kind + ".npz"]
    runpy.run_path(command[0], run_name="__main__")
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    np.save(folder / "S.npy", S)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, "-c", ON_LOOPBACK, ROOT / "scripts/cluster_fit.py", "S.npy"]
    command += ["--rank=3", "--order=2", f"--coordinator={address}", "--processes=2"]
    environment = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    environment["JAX_PLATFORMS"] = "cpu"
    processes = [
        subprocess.Popen([*command, f"--process={i}"], cwd=folder, env=environment) for i in (0, 1)
    ]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("dynamics", KINDS)
def test_two_processes_give_the_single_process_fit(saved, dynamics):
    found, expected = tv.load(saved / f"{dynamics}.npz"), tv.fit(S, 3, 2, dynamics=dynamics)
    assert_allclose(found.spatial_modes[:121], expected.spatial_modes, atol=1e-8)
    assert_allclose(found.fitted()[:121], expected.fitted(), rtol=1e-6)

import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def _compile_quickly():
    """Compiling takes most of the tests' time. XLA aborts on a flag that it lacks, so try first."""
    level = "--xla_backend_optimization_level=0"
    more = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    trial = [sys.executable, "-c", "from jaxlib import _jax; _jax.CompileOptions()"]
    for flags in (f"{level} {more} --xla_llvm_disable_expensive_passes=true", level):
        environment = {**os.environ, "XLA_FLAGS": flags}
        if subprocess.run(trial, env=environment, capture_output=True).returncode == 0:
            os.environ["XLA_FLAGS"] = flags
            return


if "XLA_FLAGS" not in os.environ:
    _compile_quickly()

jax.config.update("jax_num_cpu_devices", 4)  # Only the tests of sharding use more than the first.
gc.set_threshold(50_000, 20, 100)  # Tracing makes millions of small objects.


def pytest_configure(config):
    """The workers of one run share what they compile."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="tvar-jax-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["TVAR_JAX_TEST_CACHE"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["TVAR_JAX_TEST_CACHE"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.25)


def pytest_runtest_setup():
    """What earlier tests keep, such as compiled programs, is not searched for garbage again."""
    gc.collect()
    gc.freeze()


def _folder(variable):
    """The folder that an environment variable names. Without it a test skips, but fails in CI."""
    folder = os.environ.get(variable)
    if folder and Path(folder).is_dir():
        return Path(folder)
    if os.environ.get("TVAR_JAX_REQUIRE_DATA"):
        pytest.fail(f"{variable} must name a folder")
    pytest.skip(f"needs real data: set {variable}")


@pytest.fixture(scope="session")
def data_folder():
    return _folder("TVAR_JAX_DATA")


@pytest.fixture(scope="session")
def golden_folder():
    return _folder("TVAR_JAX_GOLDEN")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def traces():
    """A list that grows whenever JAX traces or compiles a function."""
    events = []

    def listen(event, duration, **details):
        if event.startswith("/jax/core/compile/"):
            events.append((event, details))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield events
    jax.monitoring.unregister_event_duration_listener(listen)

import gc
import math
import os
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def _compile_quickly():
    """Compiling takes most of the tests' time. XLA aborts on a flag that it lacks, so try first."""
    level = "--xla_backend_optimization_level=0"
    more = "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1"
    trial = [sys.executable, "-c", "from jaxlib import _jax; _jax.CompileOptions()"]
    more += " --xla_llvm_disable_expensive_passes=true"
    for flags in (
        f"{level} {more} --xla_cpu_experimental_ynn_fusion_type=",
        f"{level} {more}",
        level,
    ):
        environment = {**os.environ, "XLA_FLAGS": flags}
        if subprocess.run(trial, env=environment, capture_output=True).returncode == 0:
            os.environ["XLA_FLAGS"] = flags
            return


if "XLA_FLAGS" not in os.environ:
    _compile_quickly()

jax.config.update("jax_num_cpu_devices", 4)  # Only the tests of sharding use more than the first.
gc.set_threshold(50_000, 20, 100)  # Tracing makes millions of small objects.


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_configure(config):
    """The workers of one run share what they compile."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="tvar-jax-tests-")
        config.add_cleanup(folder.cleanup)
        os.environ["TVAR_JAX_TEST_CACHE"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["TVAR_JAX_TEST_CACHE"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.25)


def _turn(item):
    """0 for the tests that compile their own programs, and 2 for the briefest."""
    folder = item.nodeid.removeprefix("tests/").partition("/")[0]
    return {"core": 0, "scripts": 0, "labels": 2, "read": 2, "time": 2}.get(folder, 1)


def pytest_collection_modifyitems(config, items):
    """With brief files at the end, the workers finish together."""
    items.sort(key=_turn)
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("slow"):
            item.add_marker(pytest.mark.skip(reason="takes long: pass --slow"))


@pytest.hookimpl(trylast=True)
def pytest_runtest_teardown(item, nextitem):
    """Each program holds hundreds of memory maps, and Linux allows a process 65,530."""
    if nextitem and _turn(item) == 0 < _turn(nextitem):
        jax.clear_caches()
        gc.unfreeze()


def _is_common(shapes):
    """Whether these are of the penalised fits that most tests make: 16 series and rank 4."""
    sizes = [size for shape in shapes for size in shape]
    return shapes[0] in {(16, 4), (16, 512), (16, 1024), (512, 4), (1024, 4)} and max(sizes) <= 1024


def _is_busy(function, shapes):
    """Whether it runs so often or so long that optimising it, which halves its time, pays."""
    if function.__name__ in ("tabulate", "weighed"):
        return True
    if function.__name__ in ("knots_of", "refine_poles"):
        return shapes[0] in {(8192, 4), (512, 4)}
    if function.__name__ in ("_redrawn", "filled"):  # by the size of the data, whose rows are W's
        size = max(math.prod(shape) for shape in shapes if shape[:1] == shapes[0][:1])
        return size > 2**16 or (shapes[:2] == ((16, 4), (8, 8)) and size <= 2**14)
    return function.__name__ == "learn_operator" and _is_common(shapes)


def _ample_room(times, modes):
    """Refining poles takes far longer to compile than to run, so it gets fewer shapes."""
    sizes = (512, 2048, 4096, 10240) if modes <= 4 else (512, 4096)
    return next((n for n in sizes if n >= times), times), 4 if modes <= 4 else max(modes, 12)


@pytest.fixture(scope="session", autouse=True)
def _programs():
    """Optimise the busy programs, and keep the common ones, which would be traced many times."""
    from tvar_jax._compute import programs

    latest, kept = programs._program, {}
    optimised = programs._CPU_OPTIONS | {"xla_backend_optimization_level": 1}

    def program(function, once, static, shapes):
        busy, misses = _is_busy(function, shapes), latest.cache_info().misses
        key = function, once and not busy, static, shapes
        with mock.patch.object(programs, "_CPU_OPTIONS", optimised) if busy else nullcontext():
            found = latest(*key)
        if not (busy or _is_common(shapes) or function.__name__ in ("refine_poles", "examine")):
            return found
        if latest.cache_info().misses > misses:  # A user would wait here, so `traces` must show it.
            jax.monitoring.record_event_duration_secs("/jax/core/compile/new_program", 0)
        return kept.setdefault(key, found)

    with (
        mock.patch.object(programs, "_program", program),
        mock.patch("tvar_jax._dynamics.refining._room", _ample_room),
    ):
        yield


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

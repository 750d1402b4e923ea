import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import tvar_jax as tv
from tvar_jax._command.cache import prune

pytestmark = pytest.mark.usefixtures("blank_figures")
posix = pytest.mark.skipif(os.name != "posix", reason="needs links and signals")


def snapshot(folder="."):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.fixture
def earlier(run, data):
    assert run("fit", data, "--rank", 2, "--standardize", "--out", "out").status == 0
    return snapshot()


@pytest.mark.parametrize(
    ("error", "status"), [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_run_that_fails_while_writing_leaves_earlier_output_whole(
    run, data, earlier, monkeypatch, error, status
):
    monkeypatch.setattr(tv.Fit, "plot", failing(error))
    assert run("fit", data, "--rank", 2, "--out", "out").status == status
    assert snapshot() == earlier


@pytest.mark.parametrize("name", ["amplitudes.csv", "temporal_modes.csv"])
def test_a_file_that_cannot_be_moved_in_brings_the_others_back(
    refused, data, earlier, monkeypatch, name
):
    replace = os.replace

    def locked(source, target):
        if Path(source).parts[-2:] == ("new", name) and Path(target).parent.name == "out":
            raise PermissionError(errno.EACCES, "In use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", locked)
    assert "In use" in refused("fit", data, "--rank", 2, "--out", "out")
    assert snapshot() == earlier


@posix
@pytest.mark.parametrize("link", [None, os.link, os.symlink])
def test_the_input_is_never_overwritten(refused, data, link):
    Path("out").mkdir()
    target = Path("out/amplitudes.csv")
    (link or shutil.copy)(Path(data).resolve(), target)
    os.symlink("out", "alias")
    before = snapshot()
    source = data if link else "out/*.csv"
    assert "overwrite the input" in refused("fit", source, "--rank", 2, "--out", "alias")
    assert snapshot() == before


def test_a_saved_fit_is_not_overwritten_by_its_figure(refused, earlier):
    assert "overwrite the input" in refused("plot", "out/fit.npz", "--out", "out/../out/fit.npz")


def test_a_bad_place_is_found_before_reading(refused, data, monkeypatch):
    monkeypatch.setattr(tv, "read", failing(AssertionError("read")))
    Path("out/modes.png").mkdir(parents=True)
    Path("store.zarr").mkdir()
    Path("store.zarr/zarr.json").touch()
    assert "not a folder" in refused("fit", data, "--rank", 2, "--out", f"{data}/out")
    assert "modes.png" in refused("fit", data, "--rank", 2, "--out", "out")
    assert "inside the input" in refused("fit", "store.zarr", "--rank", 2, "--out", "store.zarr/a")
    monkeypatch.setattr("tempfile.mkdtemp", failing(PermissionError(errno.EACCES, "Denied")))
    assert "Cannot write to new: Denied" in refused("fit", data, "--rank", 2, "--out", "new")


def start(tmp_path, job, ending="sys.exit(main())", stderr=subprocess.PIPE, **variables):
    """The real program in a process of its own, with `job` as the body of its demo."""
    program = f"""
import os, signal, sys, jax, numpy
from pathlib import Path
from tvar_jax._command import jobs
from tvar_jax._command import staging
from tvar_jax._command import main
signal.signal(signal.SIGINT, signal.default_int_handler)
def demo(arguments):
    {job}
jobs.demo = demo
{ending}
"""
    inherited = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    home = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home"}
    environment = inherited | {name: str(value) for name, value in (home | variables).items()}
    return subprocess.Popen(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        env=environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


@posix
def test_ctrl_c_ends_native_code_that_would_never_return(tmp_path):
    job = """with staging.staged(Path("out")) as new:
        (new / "fit.npz").write_text("half")
        import hashlib, tempfile
        scratch = tempfile.TemporaryDirectory(dir="out")
        print("working", flush=True)
        hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)"""
    (tmp_path / "out").mkdir()
    (tmp_path / "out/fit.npz").write_text("earlier")
    before = snapshot(tmp_path / "out")
    with start(tmp_path, job) as process:
        try:
            assert process.stdout.readline() == "working\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "")
        finally:
            process.kill()
    assert process.returncode == 130
    assert snapshot(tmp_path / "out") == before


COMPILE = """jax.monitoring.register_event_listener(lambda event, **_: print(event))
    jax.jit(lambda x: x + 1)(numpy.ones(3))"""

# For each line that comes in, a fork runs the program. So JAX is imported once, but starts anew.
AGAIN_AND_AGAIN = """
for home in sys.stdin:
    os.environ["HOME"] = os.environ["XDG_CACHE_HOME"] = home.strip()
    if not os.fork():
        os._exit(main())
    print("status", os.wait()[1], flush=True)
"""


@pytest.fixture(scope="module")
def cache_hits(tmp_path_factory):
    """Run a program that compiles, as a user with this home folder, and count its cache hits."""

    def cache_hits(home):
        print(home, file=process.stdin, flush=True)
        events = []
        for line in process.stdout:
            if not line.startswith("/jax/"):
                break
            events.append(line)
        assert (line, errors.read_text()) == ("status 0\n", "")
        return sum("cache_hits" in event for event in events)

    errors = tmp_path_factory.mktemp("runs") / "errors"
    with errors.open("w") as file, start(errors.parent, COMPILE, AGAIN_AND_AGAIN, file) as process:
        yield cache_hits


@posix
def test_compiled_programs_are_kept_and_a_damaged_one_is_replaced(cache_hits, tmp_path):
    assert [cache_hits(tmp_path), cache_hits(tmp_path)] == [0, 1]
    (entry,) = tmp_path.rglob("*-cache")
    entry.write_bytes(entry.read_bytes()[:20])
    assert [cache_hits(tmp_path), cache_hits(tmp_path)] == [0, 1]


@posix
def test_the_user_s_own_cache_setting_is_respected(tmp_path):
    process = start(tmp_path, COMPILE, JAX_COMPILATION_CACHE_DIR=tmp_path / "own")
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert list((tmp_path / "own").glob("*-cache"))
    assert not (tmp_path / "home").exists()


@posix
def test_an_unwritable_cache_is_harmless(cache_hits, tmp_path):
    (tmp_path / "home").write_text("a file, where a folder is needed")
    assert cache_hits(tmp_path / "home") == 0


def test_the_cache_drops_what_was_used_longest_ago(tmp_path):
    for age, name in enumerate(["b-cache", "c-cache", "a-cache"]):
        (tmp_path / name).write_bytes(b"12345")
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    prune(tmp_path, 12)
    assert {path.name for path in tmp_path.iterdir()} == {"b-cache", "c-cache"}


def test_the_package_runs_as_a_module():
    ended = subprocess.run(
        [sys.executable, "-m", "tvar_jax", "fit"], capture_output=True, text=True
    )
    assert ended.returncode == 2
    assert ended.stderr.count("\n") == 1

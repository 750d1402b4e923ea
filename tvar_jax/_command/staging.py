"""Write a run's files out of sight, then move them into place all together or not at all."""

import contextlib
import os
import shutil
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from tvar_jax._support import InputError, replacing

# Held while files are moved, so that an interruption waits for a whole set of them.
_moving = threading.RLock()
_unfinished: set[Path] = set()


def check(folder: Path, names: Iterable[str], inputs: Sequence[Path]) -> None:
    """Refuse, before any long work, a place that cannot take these files or that holds an input."""
    for source in inputs:
        if source.is_dir() and folder.resolve().is_relative_to(source.resolve()):
            raise InputError(f"{folder} is inside the input {source}. Choose another --out.")
    with _writing(folder):
        home = _nearest_existing(folder)
        if not home.is_dir():
            raise InputError(f"{home} is not a folder. Choose another --out.")
        for target in (folder.resolve() / name for name in names):
            if is_input(target, inputs):
                raise InputError(
                    f"Writing {target} would overwrite the input. Choose another --out."
                )
            if target.is_dir():
                raise InputError(
                    f"{target} is not a file that can be replaced. Choose another --out."
                )
        with _scratch(home):
            pass


def is_input(path: Path, inputs: Sequence[Path]) -> bool:
    """Whether `path` is one of the inputs, under any name or link."""
    return path.exists() and any(each.exists() and path.samefile(each) for each in inputs)


def identity(path: Path) -> tuple[int, ...]:
    """What differs once a file has been changed or replaced. It is empty if there is no file."""
    found = path.stat() if path.exists() else None
    return (found.st_ino, found.st_size, found.st_mtime_ns) if found else ()


@contextlib.contextmanager
def staged(folder: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty folder, whose files then replace their namesakes in `folder`.

    The `stale` files are removed at the same moment. After an error, `folder` is as it was.
    """
    with _writing(folder), _scratch(_nearest_existing(folder)) as scratch:
        new, earlier = scratch / "new", scratch / "earlier"
        new.mkdir()
        earlier.mkdir()
        yield new
        with _moving:
            folder.resolve().mkdir(parents=True, exist_ok=True)
            _swap(new, folder.resolve(), earlier, stale)


def abandon() -> None:
    """Remove unfinished output, and let no more be started or moved: the process is ending."""
    _moving.acquire()
    for scratch in list(_unfinished):
        # Under another name, the thread that is still writing can add nothing to it.
        with contextlib.suppress(OSError):
            scratch = scratch.rename(scratch.with_name(f"{scratch.name}-abandoned"))
        shutil.rmtree(scratch, ignore_errors=True)


def _swap(new: Path, folder: Path, earlier: Path, stale: Iterable[str]) -> None:
    names = sorted(path.name for path in new.iterdir())
    elsewhere = [name for name in names if _leads_elsewhere(folder / name)]
    names = [name for name in names if name not in elsewhere]
    for name in names:
        if (folder / name).exists():
            shutil.copymode(folder / name, new / name)
    outgoing = [name for name in {*names, *stale} if os.path.lexists(folder / name)]
    moves = [(folder / name, earlier / name) for name in outgoing]
    moves += [(new / name, folder / name) for name in names]
    if len(names) == 1 and not elsewhere and set(outgoing) <= set(names):
        moves = moves[-1:]  # One rename replaces one file, with no moment between.
    done = []
    try:
        for source, target in moves:
            os.replace(source, target)
            done.append((source, target))
        for name in elsewhere:
            with replacing(folder / name) as copy:
                shutil.copyfile(new / name, copy)
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


def _leads_elsewhere(path: Path) -> bool:
    """Whether it is a link, a pipe or a device, which must be written through and not replaced."""
    return path.is_symlink() or (path.exists() and not path.is_file())


def _nearest_existing(folder: Path) -> Path:
    folder = folder.resolve()
    return next(each for each in (folder, *folder.parents) if each.exists())


@contextlib.contextmanager
def _scratch(home: Path) -> Iterator[Path]:
    """A hidden folder on the same file system as the output, where renaming is atomic."""
    with _moving:
        scratch = Path(tempfile.mkdtemp(prefix=".tvar-jax-", dir=home))
        _unfinished.add(scratch)
    try:
        yield scratch
    finally:
        with _moving:
            shutil.rmtree(scratch, ignore_errors=True)
            _unfinished.discard(scratch)


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Choose another --out."
        ) from error

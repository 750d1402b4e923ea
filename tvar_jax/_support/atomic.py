"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, whose file takes the place of ``path`` if the block succeeds.

    The file keeps its permissions. A link is followed, and a pipe or a device is written into.
    """
    given = Path(path).expanduser()
    if given.exists() and not (given.is_file() or given.is_dir()):
        with tempfile.TemporaryDirectory() as folder:
            yield (temporary := Path(folder, given.name))
            with temporary.open("rb") as source, given.open("wb") as sink:
                shutil.copyfileobj(source, sink)
        return
    target = Path(os.path.realpath(given))
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        if target.is_file():
            temporary.touch(0o600)  # Nobody else may see it before it has the old permissions.
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)

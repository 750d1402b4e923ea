"""Finding a published file: in the user's folder, in the cache, or else at its origin."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs
import pooch

from tvar_jax._support import InputError, warn
from tvar_jax.datasets import _registry

FOLDER_VARIABLE = "TVAR_JAX_DATA"


def cache_folder() -> Path:
    """Where downloads and the simulated flow are kept."""
    return platformdirs.user_cache_path("tvar_jax") / "datasets"


def on_disk(name: str) -> Path | None:
    """The file called `name` ("sst/lsmask.nc", say) if it is at hand, unchecked."""
    return next((folder / name for folder in _folders() if (folder / name).is_file()), None)


def fetch(name: str) -> Path:
    """The path of a file of the registry, checked by SHA-256, and downloaded if need be."""
    return retrieve(name, _registry.address(name), _registry.CHECKSUMS.get(name))


def retrieve(name: str, address: str, checksum: str | None) -> Path:
    """Likewise for any file, which is kept as `name` and published at `address`."""
    cached = cache_folder() / name
    if (path := on_disk(name)) is not None:
        if checksum is None or pooch.file_hash(str(path)) == checksum:
            return path
        # A damaged file in the cache is ours to replace. One in the user's folder is not.
        if path != cached:
            raise InputError(
                f"{path} is not the published file: its SHA-256 should be {checksum}. "
                f"Remove it, or replace it with {address}."
            )
    if checksum is None:
        warn(f"No SHA-256 is on record for {name}: it is not checked.")
    try:
        return Path(pooch.retrieve(address, checksum, fname=cached.name, path=cached.parent))
    except OSError as error:
        cause = f"could not be downloaded ({type(error).__name__})"
        raise not_at_hand(name, address, cause) from error
    except ValueError as error:
        cause = f"arrived damaged (its SHA-256 should be {checksum}) and was discarded"
        raise not_at_hand(name, address, cause) from error


def not_at_hand(name: str, address: str, cause: str) -> InputError:
    """The error that tells the user how to supply a file by hand."""
    return InputError(
        f"{name} {cause}. Get it from {address} and save it as {_folders()[0] / name}. "
        f"The environment variable {FOLDER_VARIABLE} names the folder that is searched first."
    )


@contextmanager
def expecting(path: Path, layout: str) -> Iterator[None]:
    """Report a failure to read a file that no checksum vouches for, with what it should hold."""
    try:
        yield
    except Exception as error:
        raise InputError(f"{path} should hold {layout} ({error}). Fetch it again.") from error


def _folders() -> list[Path]:
    named = os.environ.get(FOLDER_VARIABLE)
    return [Path(named).expanduser(), cache_folder()] if named else [cache_folder()]

"""The error that bad input raises, and the way to an optional package."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """The data, a file or a setting cannot be used. The message names the cause and the remedy."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.partition('.')[0]}. Install the '{extra}' "
            f"extra: run pip install '.[{extra}]' in the tvar_jax checkout."
        ) from error

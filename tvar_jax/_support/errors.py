"""The error that bad input raises, and the way to an optional package."""

import importlib
from numbers import Integral
from types import ModuleType
from typing import Any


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


def whole_number(name: str, value: Any, alternative: str = "") -> int:
    """``value`` as an int of 1 or more."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more{alternative}.")
    return int(value)

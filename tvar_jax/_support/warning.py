"""Warnings that point at the user's line."""

import inspect
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


def warn(message: str) -> None:
    """Warn from the first caller outside the package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)

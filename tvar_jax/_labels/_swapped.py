"""Notice a bare array whose time is probably not along its last axis."""

from typing import Any


def likelier_time_axis(array: Any) -> int | None:
    """An axis that looks far more like time than the last does, if there is one."""
    return None

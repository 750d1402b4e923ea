"""Bringing the arrays of a saved fit from an earlier format to the present one."""

import numpy as np

from tvar_jax._dynamics import companion


def _from_1(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Penalised dynamics had V on the series, a companion matrix, and their last d times."""
    if "tracker.size" not in arrays:
        return arrays
    W, V = arrays["params.W"], arrays["params.V"]
    lags = np.linalg.pinv(W.astype(float)) @ V.reshape(-1, len(W), V.shape[1])
    del arrays["outlook.recent"]
    added = {
        "params.V": lags.reshape(-1, V.shape[1]).astype(V.dtype),
        "tracker.recent": len(lags),
        "tracker.strict": len(lags),
        "choices.automatic": "",
        "choices.about_zero": False,
        **{f"transition.{name}": part for name, part in companion(lags)._asdict().items()},
    }
    return arrays | {name: np.asarray(value) for name, value in added.items()}


_STEPS = {1: _from_1}


def migrate(arrays: dict[str, np.ndarray], version: int) -> dict[str, np.ndarray]:
    """The arrays that a fit of that format `version` would be saved as today."""
    while version in _STEPS:
        arrays, version = _STEPS[version](arrays), version + 1
    return arrays

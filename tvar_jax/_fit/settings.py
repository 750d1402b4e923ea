"""The arguments of ``fit``, checked."""

import dataclasses
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np

from tvar_jax._support import InputError, whole_number
from tvar_jax.core import Constant
from tvar_jax.core._dynamics import Dynamics, as_dynamics, is_auto

_MOST_TESTED = 8


class Settings(NamedTuple):
    """What to fit, and how."""

    rank: int | str
    order: int | str
    sweeps: int
    cg_steps: int
    dynamics: Dynamics | str | None  # "auto", or None for the paper's model
    center: bool
    standardize: bool
    missing: tuple[float, ...]
    dtype: np.dtype
    progress: bool | None
    bounds: tuple[float, float] | str = "auto"
    automatic: tuple[str, ...] = ()  # the names of those that the fit is to choose
    balance: bool = True  # variables of different units
    driven: bool = False  # there are inputs

    @property
    def known_rank(self) -> int:
        """The rank, or while it is still to be chosen the least that it can be."""
        return self.rank if isinstance(self.rank, int) else 1

    @property
    def known_order(self) -> int:
        """Likewise the order."""
        return self.order if isinstance(self.order, int) else 1

    @property
    def swept_order(self) -> int:
        """The lags of every series that the solver holds. Penalised dynamics lag only the modes."""
        return self.known_order if self.dynamics is None else 1

    @property
    def tested_lags(self) -> int:
        """The lags over which a faint component may show that it is more than noise."""
        if self.dynamics is None:
            return self.known_order
        # One lag alone is blind to a cycle of four steps.
        return min(self.order, _MOST_TESTED) if isinstance(self.order, int) else 2


def _switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)


def _sentinels(missing: Any) -> tuple[float, ...]:
    listed = list(missing) if isinstance(missing, set | frozenset) else missing
    try:
        values = np.asarray([] if missing is None else listed, float).ravel()
    except (TypeError, ValueError):
        raise InputError(f"missing is {missing!r}. Give a number or a list of numbers.") from None
    return tuple(values[~np.isnan(values)].tolist())


def _bounds(bounds: Any) -> tuple[float, float] | str:
    if is_auto(bounds):
        return "auto"
    pair = (None, None) if bounds is None else bounds
    if isinstance(pair, tuple | list | np.ndarray) and np.shape(np.array(pair, object)) == (2,):
        low, high = (
            (-np.inf if pair[0] is None else pair[0]),
            np.inf if pair[1] is None else pair[1],
        )
        if isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high):
            return float(low), float(high)
    raise InputError(
        f"bounds is {bounds!r}. Give (low, high), two numbers with the lower first and None for "
        "an open side, or None for no limits, or 'auto'."
    )


def _precision(dtype: Any) -> np.dtype:
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype is {dtype!r}. Use 'float64' or 'float32'.")


def _plain_numbers(dynamics: Dynamics | None) -> Dynamics | None:
    """Turn penalties given as arrays into floats, which building the settings again checks."""
    if dynamics is None:
        return None
    if any(np.ndim(leaf) for leaf in jax.tree.leaves(dynamics)):
        raise InputError(f"{dynamics!r} holds an array. Give one penalty and one ridge for a fit.")
    return dataclasses.replace(jax.tree.map(float, dynamics))


def _dynamics(value: Any) -> Dynamics | str | None:
    if is_auto(value):
        return "auto"
    return _plain_numbers(as_dynamics(value, also="'auto', "))


def _order(value: Any, dynamics: Dynamics | str | None) -> int | str:
    if value is None:
        return "auto" if is_auto(dynamics) else 1
    if not is_auto(value):
        return whole_number("order", value, ", or 'auto'" * (dynamics is not None))
    if dynamics is None:
        raise InputError(
            "order='auto' needs dynamics='auto', 'smooth' or 'switching': the paper's model fits "
            "equally well at every order. Choose one of those, or give a number."
        )
    return "auto"


def check_settings(given: Settings) -> Settings:
    """The settings as the user ``given`` them, checked and in their plain types."""
    dynamics = _dynamics(given.dynamics)
    settings = Settings(
        rank="auto" if is_auto(given.rank) else whole_number("rank", given.rank, ", or 'auto'"),
        order=_order(given.order, dynamics),
        sweeps=whole_number("sweeps", given.sweeps),
        cg_steps=whole_number("cg_steps", given.cg_steps),
        dynamics=dynamics,
        center=(is_auto(dynamics) or isinstance(dynamics, Constant))
        if given.center is None
        else _switch("center", given.center),
        standardize=given.standardize is not None and _switch("standardize", given.standardize),
        missing=_sentinels(given.missing),
        dtype=_precision(given.dtype),
        progress=None if given.progress is None else bool(given.progress),
        bounds=_bounds(given.bounds),
        balance=given.standardize is None,
    )
    automatic = [name for name in ("rank", "order", "dynamics") if is_auto(getattr(settings, name))]
    if is_auto(dynamics):
        automatic += [name for name in ("center", "standardize") if getattr(given, name) is None]
    return settings._replace(automatic=tuple(automatic))


def check_size(settings: Settings, N: int, T: int, left_out: int = 0) -> None:
    """Refuse a rank or order that N series of T times cannot support."""
    order, rank = settings.known_order, settings.known_rank
    axes = " If series and times are the wrong way round, set time_axis."
    if order >= T:
        raise InputError(
            f"Order {order} needs at least {order + 1} times, and the data has {T}. "
            f"Give a longer series{' or a lower order' * (T > 1)}.{axes}"
        )
    if rank > min(N, T - order):
        empty = f" ({left_out} more have no value)" if left_out else ""
        raise InputError(
            f"Rank {rank} is too high for {N} series{empty} and {T} times at order {order}. "
            f"Choose a rank of at most min({N}, {T} - {order}) = {min(N, T - order)}."
        )
    time_rank = getattr(settings.dynamics, "time_rank", None)
    if isinstance(time_rank, int) and time_rank > T - order:
        raise InputError(
            f"Time rank {time_rank} is too high for {T} times at order {order}. "
            f"Choose one of at most {T - order}."
        )

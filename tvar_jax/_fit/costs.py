"""Estimates of time and memory, from which a fit takes its route or is refused early."""

from tvar_jax._compute import device_memory
from tvar_jax._fit.settings import Settings
from tvar_jax._support import host_memory, require_memory, warn

# Seconds on a small CPU. Only their ratio, which is much the same everywhere, picks the route.
_PER_VALUE_READ = 2.5e-10
_PER_PRODUCT = 2e-11

_LONG_SECONDS, _HIGH = 100, 20
_GRAM_COPIES = 3  # the sum, one block's term, and the factor on the device


def _width(rank: int, order: int) -> float:
    """The cost of a pass over a matrix, in reads of it: with few columns, memory sets the pace."""
    return max(1, order * rank / 6)


def sweep_seconds(n: int, T: int, rank: int, order: int, cg_steps: int) -> float:
    """The rough time of one sweep on an (n, T) matrix, with every guard."""
    passes = (7 + 2 * cg_steps) * _width(rank, order)
    small_systems = T * rank**2 * max(40, 2 * rank) * _PER_VALUE_READ
    core = 0 if rank**2 < T else 4 * T**2 * rank**2 * _PER_PRODUCT
    return passes * n * T * _PER_VALUE_READ + small_systems + core


def warn_if_long(n: int, T: int, settings: Settings, rank: int) -> None:
    """Say at once how long the paper's model will take, if a high rank or order makes that long."""
    order = settings.known_order
    seconds = settings.sweeps * sweep_seconds(n, T, rank, order, settings.cg_steps)
    if seconds > _LONG_SECONDS and max(rank, order) > _HIGH:
        warn(
            f"Rank {rank} at order {order} will take roughly {seconds / 60:,.0f} minutes on a "
            "small machine. Lower them or the sweeps. With dynamics='smooth' a high order costs "
            "little."
        )


def _solver_bytes(n: int, T: int, settings: Settings, rank: int) -> float:
    """What a sweep holds beside the data, with the compiler's temporary copies."""
    unknowns = rank**2
    features = 24 * T * unknowns + 12 * min(T, unknowns) ** 2
    factors = 12 * (settings.swept_order + 1) * n * rank + 8 * rank**3
    return settings.dtype.itemsize * (features + factors)


def require_model_fits(N: int, T: int, settings: Settings, rank: int) -> None:
    """Refuse a rank or order whose working arrays cannot fit, whatever the route."""
    require_memory(
        _solver_bytes(min(N, T), T, settings, rank) + 24 * (settings.swept_order + 1) * N * rank,
        device_memory(),
        f"Rank {rank} (a core of {rank**3:,} entries) at order {settings.order} on {N:,} series "
        f"and {T:,} times",
        "Choose a lower rank or order.",
    )


def direct_bytes(N: int, T: int, settings: Settings) -> float:
    """The memory for sweeps on the data itself: prepared, on the device, and as a residual."""
    return (8 + 2 * settings.dtype.itemsize) * N * T


def require_gram_fits(N: int, T: int) -> None:
    """Refuse to stream data whose T × T matrix cannot fit."""
    require_memory(
        _GRAM_COPIES * 8 * T * T,
        host_memory(),
        f"Compressing {N:,} series of {T:,} times to a {T:,} × {T:,} matrix",
        "Fit a shorter span, or average over longer time steps.",
    )


def require_direct_fits(N: int, T: int, settings: Settings, copies: float = 1) -> None:
    """Refuse to work on the whole (N, T) matrix, or on ``copies`` times that, if it cannot fit."""
    require_memory(
        copies * direct_bytes(N, T, settings),
        device_memory(),
        f"Working on all {N:,} series of {T:,} times at once",
        "Fit fewer series or a shorter span, or use dtype='float32'.",
    )


def compression_pays(N: int, T: int, settings: Settings) -> bool:
    """Whether to sweep on the T × T Gram matrix of data that could also be swept as it is."""
    if N <= T or min(host_memory(), device_memory()) < _GRAM_COPIES * 8 * T * T:
        return False
    if direct_bytes(N, T, settings) > device_memory():
        return True
    # One product with the Gram matrix stands for two with the data.
    passes = (1 + settings.cg_steps) * _width(settings.known_rank, settings.swept_order)
    saved = settings.sweeps * passes * (2 * N - T) * T * _PER_VALUE_READ
    return saved > N * T * T / 2 * _PER_PRODUCT

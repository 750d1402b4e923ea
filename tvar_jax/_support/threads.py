"""Keeping BLAS to one thread where more would only get in the way.

After each call BLAS threads spin for about a tenth of a second. NumPy and SciPy each have a pool of
them, and beside XLA's own threads they made small steps up to twenty times slower.
"""

import contextlib
import functools
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  It brings the second BLAS, which JAX's LAPACK calls use too.

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread(wanted: bool = True) -> Iterator[None]:
    """Limit BLAS within a block or a decorated function, if ``wanted``."""
    with _libraries().limit(limits=1, user_api="blas") if wanted else contextlib.nullcontext():
        yield

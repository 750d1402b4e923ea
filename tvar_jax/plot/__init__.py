"""Figures of fits, fields and series.

Every function returns a matplotlib `Figure` that pyplot does not hold: it shows itself in a
notebook, `savefig` writes it, `show` opens a window, and it is freed like any other object.
"""

from tvar_jax.plot._forecast import forecast
from tvar_jax.plot._maps import maps
from tvar_jax.plot._modes import modes
from tvar_jax.plot._operator import coefficient, connectedness, influence, response
from tvar_jax.plot._oscillations import oscillations
from tvar_jax.plot._regimes import regimes
from tvar_jax.plot._series import series
from tvar_jax.plot._spectrum import spectrum

__all__ = [
    "coefficient",
    "connectedness",
    "forecast",
    "influence",
    "maps",
    "modes",
    "oscillations",
    "regimes",
    "response",
    "series",
    "spectrum",
]

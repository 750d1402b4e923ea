"""The paper's data, and simulated systems whose A_t is known.

Published files are downloaded once, checked by SHA-256 and cached. The folder that the
environment variable TVAR_JAX_DATA names is searched first.
"""

from tvar_jax.datasets._daymet import daymet, us_states
from tvar_jax.datasets._sst import nino34, sst
from tvar_jax.datasets._systems import (
    System,
    constant,
    drift,
    regimes,
    tvart_smooth,
    tvart_switching,
)
from tvar_jax.datasets._taxi import nyc_taxi, taxi_zones
from tvar_jax.datasets._wake import cylinder_wake

__all__ = [
    "System",
    "constant",
    "cylinder_wake",
    "daymet",
    "drift",
    "nino34",
    "nyc_taxi",
    "regimes",
    "sst",
    "taxi_zones",
    "tvart_smooth",
    "tvart_switching",
    "us_states",
]

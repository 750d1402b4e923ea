"""Running the core's model from the host, and holding its bands to held-out errors."""

from tvar_jax._forecasts.held_out import HeldOut, half_widths, hold_out
from tvar_jax._forecasts.running import Runner

__all__ = ["HeldOut", "Runner", "half_widths", "hold_out"]

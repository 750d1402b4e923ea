"""Running the core's model from the host, and holding its bands to held-out errors."""

from tvar_jax._forecasts.held_out import HeldOut, half_widths, hold_out, widened
from tvar_jax._forecasts.running import Drive, Met, Runner

__all__ = ["Drive", "HeldOut", "Met", "Runner", "half_widths", "hold_out", "widened"]

"""One file for each time: from their columns or arrays to variables on coordinates."""

from tvar_jax._read._snapshots._assemble import read_snapshots
from tvar_jax._read._snapshots._recognise import are_snapshots

__all__ = ["are_snapshots", "read_snapshots"]

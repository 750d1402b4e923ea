"""One file for each time: from their columns or arrays to variables on coordinates."""

from tvar_jax._read.snapshots.assemble import read_snapshots
from tvar_jax._read.snapshots.numbering import times_of
from tvar_jax._read.snapshots.recognise import are_snapshots

__all__ = ["are_snapshots", "read_snapshots", "times_of"]

"""Fit one .npy file of series by times with several JAX processes, each reading its own rows.

Under Slurm, Open MPI or Cloud TPU, JAX finds the other processes by itself:

    srun python scripts/cluster_fit.py data.npy --rank 6 --out fit.npz

Elsewhere start it once on each machine, with --process 0, 1, ... and the same other flags:

    python scripts/cluster_fit.py data.npy --rank 6 --out fit.npz \\
        --coordinator node0:4321 --processes 2 --process 0
"""

import argparse

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import tvar_jax as tv


def sharded(S: np.ndarray) -> jax.Array:
    """Spread S (N, T) over all devices. Rows of NaN, which a fit leaves out, even the shares."""
    devices = jax.devices()
    rows = -(-len(S) // len(devices))

    def own_rows(index: tuple[slice, ...] | None) -> np.ndarray:
        block = np.asarray(S[index], np.promote_types(S.dtype, np.float32))
        return np.pad(block, ((0, rows - len(block)), (0, 0)), constant_values=np.nan)

    sharding = NamedSharding(Mesh(devices, ("series",)), PartitionSpec("series"))
    return jax.make_array_from_callback((rows * len(devices), S.shape[1]), sharding, own_rows)


def main() -> None:
    """Join the other processes, fit, and let the first of them save."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("file")
    parser.add_argument("--rank", type=int, required=True)
    parser.add_argument("--order", type=int, default=1)
    parser.add_argument("--dynamics", default="free")
    parser.add_argument("--out", required=True)
    parser.add_argument("--coordinator", help="HOST:PORT of process 0, which listens only there")
    parser.add_argument("--processes", type=int)
    parser.add_argument("--process", type=int)
    given = parser.parse_args()

    jax.config.update("jax_enable_x64", True)
    jax.distributed.initialize(
        given.coordinator,
        given.processes,
        given.process,
        coordinator_bind_address=given.coordinator,
    )
    S = sharded(np.load(given.file, mmap_mode="r"))
    fit = tv.fit(S, given.rank, given.order, dynamics=given.dynamics)
    if jax.process_index() == 0:
        fit.save(given.out)
        print(fit)


if __name__ == "__main__":
    main()

"""Let `python -m tvar_jax` stand for the command `tvar-jax`."""

import sys

from tvar_jax._command import main

if __name__ == "__main__":
    sys.exit(main())

"""Tables: a file is cut into cells, the cells into named columns, and these into a DataFrame."""

from tvar_jax._read.tables.cells import TEXT, Column
from tvar_jax._read.tables.dates import parse_times
from tvar_jax._read.tables.formats import from_typed, read_parquet, read_text
from tvar_jax._read.tables.tecplot import is_tecplot
from tvar_jax._read.tables.workbooks import read_workbook

__all__ = [
    "TEXT",
    "Column",
    "from_typed",
    "is_tecplot",
    "parse_times",
    "read_parquet",
    "read_text",
    "read_workbook",
]

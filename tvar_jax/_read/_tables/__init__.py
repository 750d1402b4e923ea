"""Tables: a file is cut into cells, the cells into named columns, and these into a DataFrame."""

"""What a reader gives for a file that holds one time."""

import re
from typing import Any, NamedTuple

import numpy as np

from tvar_jax._read.base.request import Request, option
from tvar_jax._support import naming

# What solvers and PIV programs write beside their fields.
BOOKKEEPING = re.compile(
    r"mask|flags?|type ?vector|vector ?type|chc|choice|(is ?)?valid|ok|vtk\w+"
    r"|(solution ?)?time( ?step)?|step|frame|iter(ation)?"
    r"|(global|original)?[ _]?(node|point|cell|element|patch|proc)[ _]?(number|id|index)s?",
    re.IGNORECASE,
)
Arrays = dict[str, np.ndarray]


class Frame(NamedTuple):
    """The named columns or arrays of one snapshot. A table or array with no names is named ""."""

    arrays: Arrays
    time: Any = None  # as the file states it
    timed_rows: bool = False  # its rows have times of their own, so it is probably no snapshot


def at_centres(nodal: Arrays, central: Arrays, request: Request) -> bool:
    """Whether to read a mesh's `central` arrays, which are of its cells, and not its `nodal` ones.

    It is so if only those hold what was asked for, or any field at all.
    """

    def stem(name: str) -> str:
        return re.sub(r"[:_]\w$|\s*[(\[].*", "", name).casefold()

    fields = [
        {stem(name) for name in each if not BOOKKEEPING.fullmatch(name)}
        - set(map(stem, request.drop))
        for each in (nodal, central)
    ]
    if wanted := set(map(stem, request.variables)):
        return bool(wanted & set(map(stem, central)) and not wanted & set(map(stem, nodal)))
    if fields[0] and (left := [name for name in central if stem(name) in fields[1] - fields[0]]):
        request.notes.append(
            f"values at the cells' centres were left out: {naming(left)}. Name them in "
            f"{option('drop')} to confirm, or in {option('variable')} to read those instead."
        )
    return bool(fields[1] and not fields[0])

"""What a reader gives for a file that holds one time."""

from typing import Any, NamedTuple

from tvar_jax._read.base.columns import Arrays, is_bookkeeping, named
from tvar_jax._read.base.request import Request, option
from tvar_jax._support import InputError, naming


class Frame(NamedTuple):
    """The named columns or arrays of one snapshot. A table or array with no names is named ""."""

    arrays: Arrays
    time: Any = None  # as the file states it
    timed_rows: bool = False  # its rows have times of their own, so it is probably no snapshot


def at_centres(nodal: Arrays, central: Arrays, request: Request) -> bool:
    """Whether to read a mesh's `central` arrays, which are of its cells, and not its `nodal` ones.

    It is so if only those hold what was asked for, or any field at all.
    """
    if wanted := request.variables:
        chosen = set(named([*nodal, *central], wanted))
        if not (chosen <= {*nodal} or chosen <= {*central}):
            raise InputError(
                f"its points have {naming(sorted(chosen & {*nodal}))}, and its cells' centres "
                f"{naming(sorted(chosen & {*central}))}. Set {option('variable')} to those of one "
                "kind. In Python, read each kind by itself and fit them as a list."
            )
        return not chosen <= {*nodal}
    dropped = named([*nodal, *central], request.drop)
    fields = [
        [title for title in each if not is_bookkeeping(title) and title not in dropped]
        for each in (nodal, central)
    ]
    if fields[0] and (left := [title for title in fields[1] if title not in fields[0]]):
        request.notes.append(
            f"values at the cells' centres were left out: {naming(left)}. Name them in "
            f"{option('drop')} to confirm, or in {option('variable')} to read those instead."
        )
    return bool(fields[1] and not fields[0])

"""Pair the series of other data with those of a fit, by their labels."""

from typing import Any

import numpy as np

from tvar_jax._support import InputError, is_instance, listing, quoted


def label_order(ours: Any, theirs: Any, subject: str, spare: bool = False) -> np.ndarray | None:
    """Where each of our labels is among theirs, or None if the two indexes are the same.

    `subject` names their side in a message. With `spare`, they may have labels that we lack.
    """
    if ours.equals(theirs):
        return None
    if not (ours.is_unique and theirs.is_unique):
        twice = [quoted(label) for each in (ours, theirs) for label in each[each.duplicated()]]
        raise InputError(
            f"{subject} cannot be matched to the series by label, because {listing(twice)} occurs "
            "more than once. Make the labels distinct, or keep them in the same order."
        )
    order = _find(ours, theirs)
    missing = [quoted(label) for label in ours[order < 0]]
    extra = [] if spare else [quoted(label) for label in theirs.delete(order[order >= 0])]
    if missing or extra:
        faults = [f"{listing(missing)} missing"] * bool(missing)
        faults += [f"{listing(extra)} not in the fit"] * bool(extra)
        raise InputError(
            f"{subject} must have the labels of the fitted series: found {', and '.join(faults)}. "
            "Select or rename them to match; a series with no readings can be all NaN."
        )
    return order


def _find(ours: Any, theirs: Any) -> np.ndarray:
    order = theirs.get_indexer(ours)
    if (order >= 0).all() or is_instance(ours, "pandas", "MultiIndex"):
        return order
    if ours.dtype.kind == "f" and theirs.dtype.kind == "f":
        # The same grid is often stored once in single and once in double precision.
        ours, theirs = ours.astype(np.float32), theirs.astype(np.float32)
    elif theirs.nlevels == 1:
        # A file's header gives as text the labels that were numbers.
        ours, theirs = ours.astype(str), theirs.astype(str)
    again = theirs.get_indexer(ours) if theirs.is_unique and ours.is_unique else order
    return again if (again >= 0).sum() > (order >= 0).sum() else order

"""What the title of a snapshot's column says: its name, its unit, and what it is for."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

# PIV programs mark each vector. Under these names, one that is not positive is invalid.
VALIDITY = re.compile(r"chc|choice|(is ?)?valid|ok|vtkvalidpointmask", re.IGNORECASE)
# What solvers and PIV programs write beside their fields.
_BOOKKEEPING = re.compile(
    rf"{VALIDITY.pattern}|mask|flags?|type ?vector|vector ?type|vtk\w+|(normals|tcoords)(:\d)?"
    r"|(solution ?)?time( ?step)?|step|frame|iter(ation)?"
    r"|(global|original)?[ _]?(node|point|cell|element|patch|proc)[ _]?(number|id|index)s?",
    re.IGNORECASE,
)
_WORDS = r"coord(?:inate)?s?|pos(?:ition)?|points?|centroid|cell ?cent(?:er|re)s?"
_AXIS = re.compile(
    rf"(?:{_WORDS}) ?([xyz012])|([xyz])(?: ?(?:{_WORDS}|[cdh]))?|(lat|lon)(?:g?itude)?"
)
_UNITS = re.compile(
    r"(.+?) ?[(\[] ?(?![ijkxyz\d][)\]])([^()\[\]]+?) ?[)\]]"
    r"|(\S+) (\S+/\S+|[mcµu]?m|px|pixels?|Pa|K)"
)

Arrays = Mapping[str, np.ndarray]


def name_and_units(title: str) -> tuple[str, dict[str, str]]:
    """A column's name, and its units as attributes.

    >>> name_and_units("U m/s"), name_and_units("x [mm]"), name_and_units("Velocity[i]")
    (('U', {'units': 'm/s'}), ('x', {'units': 'mm'}), ('Velocity[i]', {}))
    """
    match = _UNITS.fullmatch(title)
    return (match[1] or match[3], {"units": match[2] or match[4]}) if match else (title, {})


def named_axes(arrays: Arrays) -> dict[str, str]:
    """For each of x, y, z, lon and lat that a column is named for, that column."""
    found: dict[str, str] = {}
    for title, values in arrays.items():
        words = re.sub(r"[\W_]+", " ", name_and_units(title)[0].lower()).strip()
        if (match := _AXIS.fullmatch(words)) and values.dtype.kind in "iuf":
            axis = match[1] or match[2] or match[3]
            found.setdefault("xyz"[int(axis)] if axis.isdigit() else axis, title)
    return found


def is_bookkeeping(title: str) -> bool:
    """Whether a column holds flags, numbers or the time, and no field."""
    return bool(_BOOKKEEPING.fullmatch(name_and_units(title)[0]))


def _names(title: str) -> tuple[str, ...]:
    """What a column answers to, the closest first. The last is the vector of which it is a part."""
    name = name_and_units(title)[0]
    return title, name, re.sub(r"(:\d|_[xyz\d]|\[\w\])$", "", name)


def named(titles: Iterable[str], wanted: Iterable[str]) -> list[str]:
    """The columns that are `wanted`. Each name takes those that it suits best, in its own case."""
    names, found = [*map(_names, titles)], []
    for each in wanted:
        tiers = (
            [own[0] for own in names if fold(own[k]) == fold(each)]
            for fold in (str, str.casefold)
            for k in range(3)
        )
        found += next(filter(None, tiers), [])
    return list(dict.fromkeys(found))

"""Tecplot's text format, which PIV programs and flow solvers write."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from tvar_jax._read.base import Frame, Request, at_centres
from tvar_jax._read.tables.kinds import TIME_NAME, plain
from tvar_jax._support import InputError

_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
_RECORDS = r"ZONE|TITLE|VARIABLES|FILETYPE|TEXT|GEOMETRY|CUSTOMLABELS|(?:DATASET|VAR)AUXDATA"
_VALUE = rf"""{_QUOTED}|'[^'\n]*'|\([^()]*\)|\[[^\]]*\]|[^\s,]+"""
_SETTING = re.compile(rf"[\s,]*(?:AUXDATA\s+)?([A-Za-z][\w.]*)\s*=\s*({_VALUE})", re.IGNORECASE)
_NAME = re.compile(rf"""[\s,]*(?!(?:{_RECORDS})\b)({_QUOTED}|'[^'\n]*'|[A-Za-z][^\s,]*)""", re.I)
_PLACE = re.compile(r"(coordinate ?)?[xyz]( .*)?")  # wider than `named_axes`: x/L is one too
_SURELY = rb'(?:(?s:.*)\bZONE\b[\s,]+\w+\s*=|(?:[\s,]*"[^"\n]*")+\s+[-+.\de \t]+\r?$)'
_CORNERS = {"LINESEG": 2, "TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}


class _Zone(NamedTuple):
    settings: dict[str, str]
    columns: list[np.ndarray]
    central: set[int]  # the variables that lie at the cells' centres
    corners: np.ndarray | None  # (cells, k), the nodes of each cell, if they are needed


def is_tecplot(content: bytes, surely: bool = False) -> bool:
    """Whether text begins with Tecplot's list of variables; `surely` if quoted, or zones follow."""
    pattern = rb"(?im)^[^#\n]*\bVARIABLES\s*=" + _SURELY * surely
    return bool(re.search(pattern, content[: 2**14]))


def _names(text: str) -> tuple[list[str], int]:
    """The variables, and where their list ends."""
    start = re.search(r"(?i)\bVARIABLES\s*=", text)
    names, end = [], start.end() if start else 0
    while name := _NAME.match(text, end):
        names.append(name[1].strip("\"'").strip())
        end = name.end()
    if not names:
        raise InputError("its list of VARIABLES is empty. Export it again.")
    return names, end


def _records(text: str) -> list[tuple[dict[str, str], str]]:
    """Each zone's settings and its numbers. A file of one zone need not announce it."""
    marks = [m for m in re.finditer(rf"{_QUOTED}|=\s*'.*?'|((?i:\bZONE\b))", text) if m[1]]
    starts, zones = [mark.end() for mark in marks] or [0], []
    for start, stop in zip(starts, [*(mark.start() for mark in marks[1:]), len(text)], strict=True):
        settings = {}
        while setting := _SETTING.match(text, start, stop):
            key, value, start = setting[1].upper(), setting[2].strip("\"'"), setting.end()
            settings[key] = value if key == "T" else value.upper()
        zones.append((settings, re.split(rf"(?im)^\s*(?:{_RECORDS})\b", text[start:stop])[0]))
    return zones


def _numbers(text: str) -> np.ndarray:
    text = re.sub(r"(\d+)\*(\S+)", lambda run: f"{run[2]} " * int(run[1]), text.replace(",", " "))
    try:
        return np.array(text.replace("D", "e").replace("d", "e").split(), float)
    except ValueError as error:
        raise InputError(f"a zone holds a word among its numbers ({error}). Correct it.") from None


def _listed(spans: str) -> list[int]:
    """The variables of a list such as 1,3-5, counted from 0."""
    found = re.findall(r"(\d+)(?:\s*-\s*(\d+))?", spans)
    return [k for first, last in found for k in range(int(first) - 1, int(last or first))]


def _shared(settings: dict[str, str]) -> dict[int, int]:
    """For each variable that a zone takes from another, that zone. Both count from 0."""
    found = dict.fromkeys(_listed(settings.get("D", "")), -1)
    lists = re.findall(r"\[([^\]]*)\](?:\s*=\s*(\d+))?", settings.get("VARSHARELIST", ""))
    return found | {k: int(zone or 0) - 1 for spans, zone in lists for k in _listed(spans)}


def _central(settings: dict[str, str]) -> set[int]:
    places = settings.get("VARLOCATION", "")
    if "[" in places:
        return set(_listed(",".join(re.findall(r"\[([^\]]*)\]\s*=\s*CELL", places))))
    return {k for k, word in enumerate(re.findall(r"\w+", places)) if word != "NODAL"}


def _ordered_corners(sizes: list[int]) -> np.ndarray:
    nodes = np.arange(math.prod(sizes)).reshape([size for size in sizes[::-1] if size > 1])
    sides = itertools.product([slice(-1), slice(1, None)], repeat=nodes.ndim)
    return np.column_stack([nodes[side].ravel() for side in sides])


def _listed_corners(settings: dict[str, str], cells: int, rest: np.ndarray) -> np.ndarray:
    kind = settings.get("ZONETYPE", settings.get("ET", "")).removeprefix("FE")
    if kind not in _CORNERS or len(rest) < cells * _CORNERS[kind]:
        raise InputError(
            "it has values at the centres of cells that are polygons, or whose corners are cut "
            "off. Export them at the nodes."
        )
    return rest[: cells * _CORNERS[kind]].astype(int).reshape(cells, -1) - 1


def _zone(settings: dict[str, str], text: str, count: int, earlier: list[_Zone]) -> _Zone:
    """A zone of `count` variables, from its own numbers and the `earlier` zones."""
    values, shared, central = _numbers(text), _shared(settings), _central(settings)
    passive = _listed(settings.get("PASSIVEVARLIST", ""))
    own = [k for k in range(count) if k not in shared and k not in passive]
    nodes = settings.get("NODES", settings.get("N"))
    sizes = [int(nodes)] if nodes else [int(settings[axis]) for axis in "IJK" if axis in settings]
    points = math.prod(sizes) if sizes else -(-len(values) // len(own))
    cells = math.prod(max(size - 1, 1) for size in sizes)
    cells = int(settings.get("ELEMENTS", settings.get("E", 0))) if nodes else cells
    lengths = [cells if k in central else points for k in range(count)]
    ends = np.cumsum([0, *(lengths[k] for k in own)])
    # In a zone of finite elements, their corners follow the values.
    if len(values) < ends[-1] or (len(values) > ends[-1] and not nodes):
        raise InputError(
            f"a zone has {len(values)} numbers, where {len(own)} variables at {points} points make "
            f"{ends[-1]}. If the file was cut off, fetch it again."
        )
    packing = settings.get("DATAPACKING", settings.get("F"))
    if packing is None:  # The default has changed between versions, so the lines must tell.
        first_line = text.strip(" ,\r\n\t").partition("\n")[0]
        packing = "POINT" if len(_numbers(first_line)) == len(own) else "BLOCK"
    *parts, rest = np.split(values, ends[1:])
    if "BLOCK" not in packing and not central:
        parts = list(values[: ends[-1]].reshape(points, -1).T)
    columns = dict(zip(own, parts, strict=True)) | {k: np.zeros(lengths[k]) for k in passive}
    columns |= {k: earlier[zone].columns[k] for k, zone in shared.items()}
    corners = None
    if central and nodes and not len(rest) and earlier:
        corners = earlier[int(settings.get("CONNECTIVITYSHAREZONE", 0)) - 1].corners
    elif central:
        corners = _listed_corners(settings, cells, rest) if nodes else _ordered_corners(sizes)
    return _Zone(settings, [columns[k] for k in range(count)], central, corners)


def _frame(zone: _Zone, names: list[str], places: list[int], request: Request) -> Frame:
    nodal, central = (
        {names[k]: v for k, v in enumerate(zone.columns) if (k in zone.central) == side}
        for side in (False, True)
    )
    located = {names[k]: nodal[names[k]] for k in places if k not in zone.central}
    fields = {name: values for name, values in nodal.items() if name not in located}
    if zone.corners is not None and at_centres(fields, central, request):
        nodal = {name: at[zone.corners].mean(axis=1) for name, at in located.items()} | central
    clocks = [v for name, v in nodal.items() if plain(name) in ("time", "solution time")]
    stated = next((v[0] for v in clocks if not np.ptp(v)), None)
    stated = zone.settings.get("SOLUTIONTIME", stated)
    return Frame(nodal, None if stated is None else _numbers(str(stated))[0])


def _side_by_side(zones: list[_Zone], names: list[str]) -> Frame:
    """Histories of the same times, as of several probes, each under its zone's title or number."""
    titles = [zone.settings.get("T", "") for zone in zones]
    if len(set(titles)) < len(titles):
        titles = [f"zone {number}" for number in range(1, len(zones) + 1)]
    arrays = {names[0]: zones[0].columns[0]}
    for title, zone in zip(titles, zones, strict=True):
        arrays |= {f"{title} {n}": v for n, v in zip(names[1:], zone.columns[1:], strict=True)}
    return Frame(arrays, timed_rows=True)


def read_tecplot(content: bytes, request: Request) -> list[Frame]:
    """A frame for each time. Zones of one time are parts of one mesh."""
    text = re.sub(r"(?m)^\s*#.*$", "", content.decode().replace("\r\n", "\n"))
    names, end = _names(text)
    zones: list[_Zone] = []
    for settings, numbers in _records(text[end:]):
        zones.append(_zone(settings, numbers, len(names), zones))
    first, times = plain(names[0]), zones[0].columns[0]
    clock = TIME_NAME.fullmatch(first) or re.fullmatch(r"t|iter\w*|(solution |flow )?time.*", first)
    timed = bool(clock and np.ptp(times))
    probes = len(zones) > 1 and all(np.array_equal(zone.columns[0], times) for zone in zones)
    if timed and probes and not request.snapshots:
        return [_side_by_side(zones, names)]
    places = [k for k, name in enumerate(names) if _PLACE.fullmatch(plain(name))]
    places = places or list(range(min(len(names) - 1, 2)))
    frames = [_frame(zone, names, places, request) for zone in zones]
    # Zones with the same places are different times, unless the file says otherwise.
    strands = {zone.settings.get("STRANDID") for zone in zones}
    doubted = request.alone and len(strands) == len({frame.time for frame in frames}) == 1
    groups: dict[tuple, list[Frame]] = {}
    met: dict[bytes, int] = {}
    for zone, frame in zip(zones, frames, strict=True):
        where = b"".join(zone.columns[k].tobytes() for k in places)
        met[where] = met.get(where, 0) + (doubted or frame.time is None)
        groups.setdefault((frame.time, met[where]), []).append(frame)
    return [
        Frame(
            {name: np.hstack([part.arrays[name] for part in parts]) for name in parts[0].arrays},
            time,
            timed,
        )
        for (time, _), parts in groups.items()
    ]

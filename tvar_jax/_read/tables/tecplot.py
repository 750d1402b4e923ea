"""Tecplot's text format, which PIV programs and flow solvers write."""

import math
import re

import numpy as np

from tvar_jax._read.base import Frame
from tvar_jax._support import InputError

_QUOTED = r'"(?:[^"\\\n]|\\.)*"'
_RECORDS = r"ZONE|TITLE|FILETYPE|TEXT|GEOMETRY|CUSTOMLABELS|(?:DATASET|VAR)AUXDATA"
_VALUE = rf"""{_QUOTED}|'[^'\n]*'|\([^()]*\)|[^\s,]+"""
_SETTING = re.compile(rf"[\s,]*(?:AUXDATA\s+)?([A-Za-z][\w.]*)\s*=\s*({_VALUE})", re.IGNORECASE)
_NAME = re.compile(rf"""[\s,]*(?!(?:{_RECORDS})\b)({_QUOTED}|'[^'\n]*'|[A-Za-z][^\s,]*)""", re.I)


def is_tecplot(content: bytes) -> bool:
    """Whether text begins with Tecplot's list of variables."""
    return bool(re.search(rb"(?im)^[^#\n]*\bVARIABLES\s*=", content[:4096]))


def _names(text: str) -> tuple[list[str], int]:
    """The variables, and where their list ends."""
    start = re.search(r"(?i)\bVARIABLES\s*=", text)
    names, end = [], start.end() if start else 0
    while name := _NAME.match(text, end):
        names.append(name[1].strip("\"'").strip())
        end = name.end()
    return names, end


def _zones(text: str) -> list[tuple[dict[str, str], str]]:
    """Each zone's settings and its numbers. A file of one zone need not announce it."""
    marks = [m for m in re.finditer(rf"{_QUOTED}|(?i:\bZONE\b)", text) if m[0][0] != '"']
    starts, zones = [mark.end() for mark in marks] or [0], []
    for start, stop in zip(starts, [*(mark.start() for mark in marks[1:]), len(text)], strict=True):
        settings = {}
        while setting := _SETTING.match(text, start, stop):
            settings[setting[1].upper()], start = setting[2].strip("\"'"), setting.end()
        zones.append((settings, re.split(rf"(?im)^\s*(?:{_RECORDS})\b", text[start:stop])[0]))
    return zones


def _numbers(text: str) -> np.ndarray:
    text = re.sub(r"(\d+)\*(\S+)", lambda run: f"{run[2]} " * int(run[1]), text.replace(",", " "))
    try:
        return np.array(text.replace("D", "e").replace("d", "e").split(), float)
    except ValueError as error:
        raise InputError(f"a zone holds a word among its numbers ({error}). Correct it.") from None


def _shared(settings: dict[str, str]) -> dict[int, int]:
    """For each variable that a zone takes from another, that zone. Both count from 0."""
    found: dict[int, int] = {}
    for spans, zone in re.findall(
        r"\[([^\]]*)\](?:\s*=\s*(\d+))?", settings.get("VARSHARELIST", "")
    ):
        for first, last in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", spans):
            found |= dict.fromkeys(range(int(first) - 1, int(last or first)), int(zone or 0) - 1)
    return found


def _columns(settings: dict[str, str], text: str, count: int) -> np.ndarray:
    """The `count` variables (count, points) that a zone holds itself."""
    if "CELLCENTERED" in settings.get("VARLOCATION", "").upper():
        raise InputError("it has values at the cells' centres. Export them at the nodes.")
    values = _numbers(text)
    nodes = settings.get("NODES", settings.get("N"))
    sizes = [nodes] if nodes else [settings[axis] for axis in "IJK" if axis in settings]
    points = math.prod(map(int, sizes)) if sizes else -(-len(values) // count)
    # In a zone of finite elements, their corners follow the values.
    if len(values) < count * points or (len(values) > count * points and not nodes):
        raise InputError(
            f"a zone has {len(values)} numbers, where {count} variables at {points} points make "
            f"{count * points}. If the file was cut off, fetch it again."
        )
    values, packing = values[: count * points], settings.get("DATAPACKING", settings.get("F"))
    if packing is None:  # The default has changed between versions, so the lines must tell.
        first_line = text.strip(" ,\r\n\t").partition("\n")[0]
        packing = "POINT" if len(_numbers(first_line)) == count else "BLOCK"
    return values.reshape(count, -1) if "BLOCK" in packing.upper() else values.reshape(-1, count).T


def read_tecplot(content: bytes) -> list[Frame]:
    """A frame for each time. Zones of one time are parts of one mesh."""
    text = re.sub(r"(?m)^\s*#.*$", "", content.decode().replace("\r\n", "\n"))
    names, end = _names(text)
    zones: list[list[np.ndarray]] = []
    times = []
    for settings, numbers in _zones(text[end:]):
        shared = _shared(settings)
        own = iter(_columns(settings, numbers, len(names) - len(shared)))
        zones.append([zones[shared[k]][k] if k in shared else next(own) for k in range(len(names))])
        times.append(float(settings["SOLUTIONTIME"]) if "SOLUTIONTIME" in settings else None)
    repeated = all(np.array_equal(zone[:2], zones[0][:2]) for zone in zones[1:])
    apart = repeated and len(set(times)) == 1 and len(names) > 2
    groups: dict[float | None, list[int]] = {}
    for number, time in enumerate(times):
        groups.setdefault(number if apart else time, []).append(number)
    return [
        Frame(dict(zip(names, np.hstack([zones[k] for k in group]), strict=True)), times[group[0]])
        for group in groups.values()
    ]

"""OpenFOAM's tables, whose vectors and tensors are written in brackets: (x y z)."""

import re

from tvar_jax._read.base import Request

_VECTOR = re.compile(rb"(?m)^[ \t]*[-+.\de]+[ \t]+[-+.\de \t]*\(+[-+.\de]+( [-+.\de]+)+\)")
# What a probe outside the mesh reads, in single precision and in double.
_OUTSIDE = re.compile(rb"-\d(?:\.\d*)?e\+0?(?:3[78]|30\d)\b")
_COMPONENTS = {
    1: [""],
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}


def _names(comment: str) -> list[str]:
    """Those after the time's. A group such as forces(pressure viscous) gives its name to each."""
    groups = re.findall(r"([^\s()]*)\(([^()]*)\)|([^\s()]+)", comment)[1:]
    return [
        f"{group}_{part}".lstrip("_")
        for group, parts, name in groups
        for part in (parts or name).replace(",", " ").split()
    ]


def without_brackets(content: bytes, request: Request) -> bytes:
    """Such a table as plain columns, under a header that names each. Other text is unchanged."""
    head = content[: 2**18]
    probes = re.findall(rb"(?m)^# ?Probe (\d+) \(", head)
    if not (probes or _VECTOR.search(head)):
        return content
    rows = re.sub(rb"(?m)^[ \t]*#.*\n?", b"", content).lstrip()
    fields = re.findall(rb"\([^()]*\)|[^\s()]+", rows.partition(b"\n")[0])[1:]
    comments = re.findall(rb"(?m)^#(.*)", head)
    names = _names(comments[-1].decode(errors="replace")) if comments else []
    if probes:
        names = [f"probe_{int(probe)}" for probe in probes]
    sizes, header = [len(field.split()) for field in fields], ["time"]
    if len(names) == sum(sizes):
        sizes = [1] * len(names)
    if len(names) != len(sizes):
        names = [f"field_{number}" for number in range(1, len(sizes) + 1)]
    for name, size in zip(names, sizes, strict=True):
        header += [f"{name}_{part}".rstrip("_") for part in _COMPONENTS.get(size, range(size))]
    rows, outside = _OUTSIDE.subn(b"nan", rows)
    if outside:
        request.notes.append(f"{outside:,} values are gaps, since their probe is outside the mesh.")
    return " ".join(header).encode() + b"\n" + rows.translate(bytes.maketrans(b"()", b"  "))

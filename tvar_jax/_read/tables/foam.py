"""OpenFOAM's tables, whose vectors and tensors are written in brackets: (x y z)."""

import re

_VECTOR = re.compile(rb"(?m)^[ \t]*[-+.\de]+[ \t]+[-+.\de \t]*\(+[-+.\de]+( [-+.\de]+)+\)")
_COMPONENTS = {
    1: [""],
    3: ["x", "y", "z"],
    6: ["xx", "xy", "xz", "yy", "yz", "zz"],
    9: [row + column for row in "xyz" for column in "xyz"],
}


def without_brackets(content: bytes) -> bytes:
    """Such a table as plain columns, under a header that names each. Other text is unchanged."""
    head = content[: 2**18]
    probes = re.findall(rb"(?m)^# ?Probe (\d+) \(", head)
    if not (probes or _VECTOR.search(head)):
        return content
    rows = re.sub(rb"(?m)^[ \t]*#.*\n?", b"", content).lstrip()
    fields = re.findall(rb"\([^()]*\)|[^\s()]+", rows.partition(b"\n")[0])[1:]
    comments = re.findall(rb"(?m)^#(.*)", head)
    names = comments[-1].decode(errors="replace").split()[1:] if comments else []
    if probes:
        names = [f"probe_{int(probe)}" for probe in probes]
    if len(names) != len(fields):
        names = [f"field_{number}" for number in range(1, len(fields) + 1)]
    header = ["time"]
    for name, size in zip(names, (len(field.split()) for field in fields), strict=True):
        header += [f"{name}_{part}".rstrip("_") for part in _COMPONENTS.get(size, range(size))]
    # A probe outside the mesh reads -1e300.
    rows = re.sub(rb"-1e\+300|-1\.79769\d*e\+30[78]", b"nan", rows)
    return " ".join(header).encode() + b"\n" + rows.translate(bytes.maketrans(b"()", b"  "))

"""LabVIEW's measurement files, .lvm: a header, then segments that may each have their own."""

from __future__ import annotations

import io
import re

import numpy as np

from tvar_jax._support import InputError, pd


def is_labview(content: bytes) -> bool:
    """Whether text begins as such a file does."""
    return content.startswith(b"LabVIEW Measurement")


def read_labview(content: bytes) -> pd.DataFrame:
    """The column "time", and one for each channel."""
    text = "\n".join(line.rstrip(" ") for line in content.decode().splitlines())

    def setting(key: str, usual: str) -> str:
        found = re.search(rf"(?m)^{key}[\t,](,|[^\t,\n]+(?:,\d+E.\d+)?)", text[: 2**16])
        return found[1] if found else usual

    separator, mark = (
        "," if setting("Separator", "") == "Comma" else "\t",
        setting("Decimal_Separator", "."),
    )
    heading = re.search(r"(?m)^X_Value.*", text)
    rows = heading and re.findall(rf"(?mi)^{separator}*(?:[-+\d]|nan|inf).*", text[heading.end() :])
    if not heading or not rows:
        raise InputError("it has LabVIEW's header, but no rows below X_Value. Export it again.")
    names = [name.strip() for name in heading[0].split(separator)]
    wanted = [k for k, name in enumerate(names) if not k or name not in ("X_Value", "Comment", "")]
    table = pd.read_csv(
        io.StringIO("\n".join(rows)),
        sep=separator,
        decimal=mark,
        header=None,
        usecols=wanted,
        quoting=3,
    ).set_axis(["time", *(names[k] for k in wanted[1:])], axis=1)
    start, step = (
        float(setting(*each).replace(mark, ".")) for each in (("X0", "0"), ("Delta_X", "1"))
    )
    even, written = start + step * np.arange(len(table)), table.iloc[:, 0].to_numpy()
    # The times are left out, or written to six decimals. The header has them exactly.
    if np.isnan(written).all() or np.allclose(written, even, rtol=1e-6, atol=1e-6):
        table.isetitem(0, even)
    return table

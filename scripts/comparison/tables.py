"""Write the comparison as JSON, Markdown and figures."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

OURS, PAPER, PYDMD, SLIDING = "tvar_jax", "paper's model", "PyDMD", "sliding DMD"

_HEADER = """# Recovering dynamics

Written by `python scripts/compare.py`, which also leaves these rows in `tables.json`. Settings are
automatic unless a row states them. The other methods are given their best window, rank or ridge by
looking at the answer. Where lower is better, the best value in a row is in bold.
"""


class Row(NamedTuple):
    """One task. Numbers in `values` are errors, and text is shown as it is."""

    task: str
    values: dict[str, Any]
    target: str = ""
    met: bool | None = None


class Table(NamedTuple):
    """One section of the comparison, with figures by file name."""

    title: str
    note: str
    rows: list[Row]
    figures: dict[str, Figure]


def _markdown(section: dict[str, Any]) -> str:
    def number(value: float) -> str:
        return f"{value:.3f}" if value < 10 else f"{value:.0f}"

    methods = list(dict.fromkeys(name for row in section["rows"] for name in row["values"]))
    lines = [["task", *methods, "target", "met"], ["---"] * (len(methods) + 3)]
    for row in section["rows"]:
        cells = [row["values"].get(name, "–") for name in methods]
        best = min((cell for cell in cells if isinstance(cell, float)), default=None)
        shown = [
            cell
            if isinstance(cell, str)
            else f"**{number(cell)}**"
            if cell == best
            else number(cell)
            for cell in cells
        ]
        verdict = {True: "yes", False: "**no**", None: ""}[row["met"]]
        lines.append([row["task"], *shown, row["target"], verdict])
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    images = "".join(f"\n![{name}]({name}.png)\n" for name in section["figures"])
    return f"\n## {section['title']}\n\n{section['note']}\n\n{table}\n{images}"


def publish(name: str, table: Table, folder: Path, order: list[str]) -> None:
    """Replace one section in `folder`, and keep the others."""
    folder.mkdir(parents=True, exist_ok=True)
    record = folder / "tables.json"
    sections = json.loads(record.read_text("utf-8")) if record.exists() else {}
    rows = [row._asdict() for row in table.rows]
    sections[name] = table._asdict() | {"rows": rows, "figures": list(table.figures)}
    sections = {key: sections[key] for key in order if key in sections}
    for stem, figure in table.figures.items():
        figure.savefig(folder / f"{stem}.png", dpi=110)
    text = json.dumps(sections, indent=1, ensure_ascii=False, default=lambda value: value.item())
    record.write_text(text + "\n", "utf-8")
    page = _HEADER + "".join(map(_markdown, json.loads(text).values()))
    (folder / "README.md").write_text(page, "utf-8")

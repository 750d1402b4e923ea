"""Collecting an experiment's claims and figures, and writing them to the results folder."""

import json
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure
from PIL import Image

_LARGEST_FULL_COLOUR = 650_000  # bytes

_INTRODUCTION = """\
# The paper's experiments

`python scripts/reproduce.py all` writes this page, its figures and `claims.json`. The claims are
those of Chen, Zhang, Chen, Saunier and Sun, *Discovering Dynamic Patterns from Spatiotemporal Data
with Time-Varying Low-Rank Autoregression*, IEEE TKDE 36(2), 2024. The paper states them in words:
the measures and thresholds are ours. Every fit is `tv.fit` with its defaults, at the paper's rank.
[The data's origins and credits](../docs/datasets.md) are in the manual.

"""


class Claim(NamedTuple):
    """A statement, how it is measured and judged, and the outcome."""

    statement: str
    measure: str
    value: float | str
    holds: bool


@dataclass
class Report:
    """What one experiment found."""

    name: str
    folder: Path
    notes: list[str] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)
    captions: dict[str, str] = field(default_factory=dict)

    def claim(self, statement: str, measure: str, value: float | str, holds: bool) -> None:
        """Record a claim."""
        value = value if isinstance(value, int | str) else float(f"{value:.5g}")
        self.claims.append(Claim(statement, measure, value, bool(holds)))

    def at_least(self, statement: str, measure: str, value: float, bound: float) -> None:
        """Record a claim that holds if the value reaches a bound."""
        self.claim(statement, f"{measure}, at least {bound:g}", value, value >= bound)

    def at_most(self, statement: str, measure: str, value: float, bound: float) -> None:
        """Record a claim that holds if the value stays within a bound."""
        self.claim(statement, f"{measure}, at most {bound:.3g}", value, value <= bound)

    def near(
        self, statement: str, measure: str, value: float, target: float, within: float
    ) -> None:
        """Record a claim that holds if the value is close to a target."""
        holds = abs(value - target) <= within
        self.claim(statement, f"{measure}, {target:g} ± {within:.2g}", value, holds)

    def figure(self, name: str, caption: str, figure: Figure) -> None:
        """Save a figure."""
        path = f"{self.name}/{name}.png"
        (self.folder / self.name).mkdir(parents=True, exist_ok=True)
        file = self.folder / path
        figure.savefig(file, dpi=125, bbox_inches="tight", pad_inches=0.06)
        # Maps of many dots compress badly. A palette makes them a third as large.
        if file.stat().st_size > _LARGEST_FULL_COLOUR:
            Image.open(file).convert("RGB").quantize().save(file, optimize=True)
        self.captions[path] = caption


def publish(report: Report, order: list[str]) -> None:
    """Write one experiment's part of README.md and claims.json, and keep that of the others."""
    page, table = report.folder / "README.md", report.folder / "claims.json"
    rows = json.loads(table.read_text("utf-8")) if table.exists() else []
    rows = [row for row in rows if row["experiment"] != report.name] + [
        {"experiment": report.name, "claim": f"{text} ({measure})", "value": value, "holds": holds}
        for text, measure, value, holds in report.claims
    ]
    rows.sort(key=lambda row: order.index(row["experiment"]))
    table.write_text(json.dumps(rows, indent=1, ensure_ascii=False) + "\n", "utf-8")

    earlier = page.read_text("utf-8") if page.exists() else ""
    sections = dict(re.findall(r"^## (\w+)\n\n(.*?)\n*(?=^## |\Z)", earlier, re.M | re.S))
    sections[report.name] = _section(report)
    summary, body = ["| experiment | claims that hold |", "|---|---|"], []
    for name in filter(sections.__contains__, order):
        verdicts = [row["holds"] for row in rows if row["experiment"] == name]
        summary.append(f"| [{name}](#{name}) | {sum(verdicts)} of {len(verdicts)} |")
        body.append(f"## {name}\n\n{sections[name]}")
    page.write_text(_INTRODUCTION + "\n\n".join(["\n".join(summary), *body]) + "\n", "utf-8")


def _section(report: Report) -> str:
    table = ["| claim | measure | value | holds |", "|---|---|---|---|"] + [
        f"| {text} | {measure} | {value} | {'yes' if holds else '**no**'} |"
        for text, measure, value, holds in report.claims
    ]
    figures = [f"{caption}\n\n![{path}]({path})" for path, caption in report.captions.items()]
    return "\n\n".join([*report.notes, "\n".join(table), *figures])

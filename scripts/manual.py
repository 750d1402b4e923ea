"""Run the manual's examples, and renew the output and the pictures that its pages show.

What a Python block prints goes into the text block that follows it. A picture that a page links to
in docs/pictures is the file of that name that its code saves.
"""

import argparse
import contextlib
import io
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from PIL import Image

import tvar_jax as tv

ROOT = Path(__file__).resolve().parents[1]
_BLOCK = re.compile(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", re.DOTALL)
_WIDEST = 1100  # pixels

# The files that a page asks its reader to fetch, and where they lie in the folder of real data.
FETCHED = {
    "motion.md": "trials/Time2State/data/MoCap/4d/amc_86_01.4d",
    "influence.md": "trials/ConnectednessApproach/dy2012.csv",
    "flow.md": "wake/dye_frames.npy",
}


class Ran(NamedTuple):
    """A page whose code has run."""

    text: str  # with the output that it gave now
    names: dict[str, Any]


def run(text: str, page: str) -> Ran:
    """Run a page's Python blocks one after another, in the working folder."""
    names: dict[str, Any] = {}

    def renewed(block: re.Match[str]) -> str:
        # With these blank lines, a traceback has the page's own line numbers.
        code = "\n" * text.count("\n", 0, block.start(1)) + block[1]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page, "exec"), names)
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"```python\n{block[1]}```" + f"\n\n```text\n{output}```" * bool(output)

    return Ran(_BLOCK.sub(renewed, text), names)


def renew(page: Path, data: Path | None) -> None:
    """Rewrite the page's output, and its pictures."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        if page.name in FETCHED:
            if data is None:
                raise tv.InputError(f"it needs {FETCHED[page.name]}. Name its folder in --data.")
            shutil.copy(data / FETCHED[page.name], folder)
        text = run(page.read_text("utf-8"), str(page)).text
        for name in re.findall(r"\]\(pictures/(.+?)\)", text):
            picture = Image.open(name).convert("RGB")
            picture.thumbnail((_WIDEST, 10 * _WIDEST), Image.Resampling.LANCZOS)
            picture.save(ROOT / "docs" / "pictures" / name, optimize=True)
    page.write_text(text, "utf-8")


def main() -> None:
    """Renew the pages that are named, or all that show output."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path, metavar="PAGE")
    parser.add_argument("--data", type=Path, metavar="DIR", help="holds the files to be fetched")
    given = parser.parse_args()
    pages = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    for page in given.pages or [page for page in pages if "```text" in page.read_text("utf-8")]:
        try:
            renew(page.resolve(), given.data and given.data.resolve())
            print(f"{page.name}: renewed")
        except tv.InputError as error:
            print(f"{page.name}: left as it was, since {error}")


if __name__ == "__main__":
    main()

"""The rules of docs/architecture.md, read off the imports."""

import ast
import graphlib
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import tvar_jax

ROOT = Path(tvar_jax.__file__).parent
MODULES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}
FOLDERS = {name for name, path in MODULES.items() if path.name == "__init__.py"}


class Import(NamedTuple):
    by: str
    of: str
    name: str
    deferred: bool


def _imports(module, node, deferred=False):
    """What runs: names that only a type checker sees are left out."""
    if isinstance(node, ast.Import):
        yield from (Import(module, alias.name, "", deferred) for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        for alias in node.names:
            whole = f"{node.module}.{alias.name}"
            target = (whole, "") if whole in MODULES else (node.module, alias.name)
            yield Import(module, *target, deferred)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from _imports(module, child, deferred or isinstance(node, ast.FunctionDef))


IMPORTS = [
    found
    for module, path in MODULES.items()
    for found in _imports(module, ast.parse(path.read_text("utf-8")))
]
OWN = [found for found in IMPORTS if found.of in MODULES]


def _folder(module):
    return module if module in FOLDERS else module.rpartition(".")[0]


def _within(module, folder):
    return f"{module}.".startswith(f"{folder}.")


def _sorted(pairs):
    """Raises CycleError, which names the circle, if there is one."""
    sorter = graphlib.TopologicalSorter()
    for by, of in pairs:
        sorter.add(by, of)
    return list(sorter.static_order())


def test_no_files_import_each_other_in_a_circle():
    assert len(_sorted((found.by, found.of) for found in OWN)) > 100


def test_no_folders_import_each_other_in_a_circle():
    pairs = {(_folder(found.by), _folder(found.of)) for found in OWN}
    order = _sorted(pair for pair in pairs if pair[0] != pair[1] and "tvar_jax" not in pair)
    assert order.index("tvar_jax.core") < order.index("tvar_jax._fit")


def test_other_folders_import_only_what_a_folder_offers():
    past = [
        found
        for found in OWN
        if found.of not in FOLDERS and not _within(found.by, _folder(found.of))
    ]
    assert [found for found in past if _folder(found.of) != "tvar_jax.core"] == []
    # The core's own list is the public one, so those that run its stages import from its files.
    stages = {"_prepare", "_regimes", "_dynamics", "_forecasts", "_result", "_fit"}
    assert {found.by.split(".")[1] for found in past} == stages
    assert [found for found in OWN if found.name[:1] == "_" != found.name[1:2]] == []


def test_the_core_knows_nothing_of_the_host_but_its_error():
    outside = {
        found.name if found.of in MODULES else found.of.partition(".")[0]
        for found in IMPORTS
        if _within(found.by, "tvar_jax.core") and not _within(found.of, "tvar_jax.core")
    }
    assert outside - sys.stdlib_module_names == {"jax", "numpy", "optax", "InputError"}


def test_an_import_waits_in_a_function_only_for_a_heavy_or_optional_library():
    assert {found.of for found in OWN if found.deferred} == {
        "tvar_jax._command.jobs",  # JAX
        "tvar_jax._command.parser",  # importlib.metadata, which Ctrl-C must be able to stop
        "tvar_jax._prepare.dask",
        "tvar_jax.plot",  # matplotlib
    }
    waiting = {found.of.partition(".")[0] for found in IMPORTS if found.deferred}
    assert not waiting & sys.stdlib_module_names


def _nodes(kind):
    for module, path in MODULES.items():
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        yield from ((module, node) for node in nodes if isinstance(node, kind))


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, node in _nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_one_function_finds_the_users_line_for_every_warning():
    counting = {module for module, node in _nodes(ast.keyword) if node.arg == "stacklevel"}
    assert counting == {"tvar_jax._support.warning"}


def test_the_figures_and_the_command_read_no_private_member():
    private = [
        ast.unparse(node)
        for module, node in _nodes(ast.Attribute)
        if any(_within(module, f"tvar_jax.{folder}") for folder in ("plot", "_command"))
        and node.attr[0] == "_" != node.attr[1]
    ]
    assert [each for each in private if not each.startswith(("self.", "os."))] == []


def test_the_figures_import_nothing_that_knows_of_a_fit():
    used = {found.of for found in OWN if _within(found.by, "tvar_jax.plot")}
    assert {each for each in used if not _within(each, "tvar_jax.plot")} == {"tvar_jax._support"}

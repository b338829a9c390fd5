"""Imports run one way, from the caller's data to the commands."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import mewls

ROOT = Path(mewls.__file__).parent
LAYERS = [
    "_support",
    "_inputs",
    "_screening _splines",
    "_published _automatic",
    "_surfaces",
    "_results",
    "_fitting",
    "_curves _tables _clouds _views",
    "_dask _rasters sklearn",
    "dask",
    "_cli",
    "__main__",
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names.split()}
# A result can plot, save and tabulate itself. Those modules need its class, so it imports them late.
DEFERRED = {
    ("_results.fit", "_views.plots"),
    ("_results.fit", "_results.storage"),
    ("_results.fit", "_results.frames"),
    ("_results.curve", "_views.curves"),
    ("_results.surface", "_views.surfaces"),
}


def imports():
    """Each module's imports within the package, wherever they stand in it."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))) if name != "__init__" else ():
            if isinstance(node, ast.Import | ast.ImportFrom):
                head = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for target in (f"{head}{alias.name}".removeprefix("mewls.") for alias in node.names):
                    options = target, target.rpartition(".")[0], f"{target.rpartition('.')[0]}.__init__"
                    if (head or node.names[0].name).startswith("mewls"):
                        yield from [(name, own) for own in options if own in paths][:1]


def test_imports_run_one_way():
    edges = set(imports())
    assert edges >= DEFERRED
    edges -= DEFERRED
    folders = {(a.partition(".")[0], b.partition(".")[0]) for a, b in edges}
    assert [(a, b) for a, b in folders if HEIGHT[a] < HEIGHT[b]] == []
    for pairs in edges, folders:
        order = TopologicalSorter()
        for importer, imported in pairs:
            order.add(importer, *[imported] * (importer != imported))
        order.prepare()  # raises on a circle

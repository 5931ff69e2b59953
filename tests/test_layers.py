"""The layout of the source: few packages, imports that go one way, and one meaning a name."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "cure_torch"
# A module may import from its own part of the project, and from the parts on earlier lines.
LAYERS = [
    "cure_kernels",
    "_core",
    "_images.io _tables.columns",
    "_images.masks _graph _tables.files",
    "_images.planner",
    "_images.methods _points.labels _points.imputation",
    "_images.pipeline",
    "metrics nn ops transforms",
    "_app.outputs",
    "_app.batch _app.doctor _app.inputs _app.reproduce",
    "_app.paint",
    "_app.cli",
    "__main__",
]
LAYER_OF = {part: number for number, line in enumerate(LAYERS) for part in line.split()}


def module_name(path, top):
    return ".".join(path.relative_to(top).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    module_name(path, top): ast.parse(path.read_text())
    for top, folder in ((ROOT, PACKAGE), (ROOT / "kernels", ROOT / "kernels"))
    for path in folder.rglob("*.py")
}


def imported_modules(tree):
    """Yield the project's modules that a module imports, at its top or inside a function."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in TREES)
        elif isinstance(node, ast.ImportFrom) and node.module in TREES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in TREES else node.module for name in names)


def part_of(module):
    name = module.removeprefix("cure_torch.") + "."
    return next((part for part in LAYER_OF if name.startswith(part + ".")), None)


def test_there_are_at_most_seven_packages():
    assert 0 < len(list(PACKAGE.glob("*/__init__.py"))) <= 7


def test_every_module_lies_in_a_layer():
    outside = {module for module in TREES if part_of(module) is None}
    groups = {f"cure_torch.{name}" for name in ("_app", "_images", "_points", "_tables")}
    assert outside == {"cure_torch", *groups}


def test_imports_go_one_way():
    upward = [
        (module, imported)
        for module, tree in TREES.items()
        for imported in imported_modules(tree)
        if part_of(module) and part_of(imported) not in (None, part_of(module))
        if LAYER_OF[part_of(imported)] >= LAYER_OF[part_of(module)]
    ]
    assert len(TREES) > 50
    assert upward == []


def test_no_two_shared_classes_have_one_name():
    classes = (
        node for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    uses = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in uses.items() if count > 1] == []


def test_no_imports_form_a_circle():
    graph = {module: set(imported_modules(tree)) - {module} for module, tree in TREES.items()}
    graph["cure_torch"] = set()  # It imports each public name only when that is first used.
    assert len(list(TopologicalSorter(graph).static_order())) == len(TREES)

"""The rules that keep the packages apart; docs/development.md describes them."""

import ast
import graphlib
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "eegjax"
#: Each may import those before it. The single files of the top level serve all.
ORDER = [
    *("preprocess", "data", "splits", "ops", "layers", "attention", "models", "training", "config", "decoding"),
    *("results", "search", "store", "report", "runs", "sweeps", "analysis", "estimator", "cli", "main", "__main__"),
]
TREES = {
    ".".join(file.relative_to(PACKAGE).with_suffix("").parts): ast.parse(file.read_bytes())
    for file in PACKAGE.rglob("*.py")
}


def imports(module):
    """Those inside functions too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "eegjax":
            parent = node.module.removeprefix("eegjax").lstrip(".")
            for name in node.names:
                child = f"{parent}.{name.name}".lstrip(".")
                yield child if child in TREES else parent, name.name


def test_imports_point_one_way():
    def level(module):
        return ORDER.index(top) if (top := module.partition(".")[0]) in ORDER else -1

    assert [(module, other) for module in TREES for other, _ in imports(module) if level(other) > level(module)] == []


def test_no_modules_import_each_other():
    graphlib.TopologicalSorter({module: {other for other, _ in imports(module)} for module in TREES}).prepare()


def test_only_ops_asks_for_the_form():
    knowing = {
        module.partition(".")[0] for module in TREES for _, name in imports(module) if name in ("by_form", "for_tpu")
    }
    assert knowing == {"ops"}


def test_nothing_reaches_into_anothers_private_members():
    of_libraries = {"_replace", "_asdict", "_fields", "_raw_extras"}
    reached = [
        f"{module}: {ast.unparse(node)}"
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and node.attr not in of_libraries
        and ast.unparse(node.value) != "self"
    ]
    assert reached + [f"{module}: {name}" for module in TREES for _, name in imports(module) if name[0] == "_"] == []

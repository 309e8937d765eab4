"""The rules that keep the packages apart; docs/extending.md gives their reasons."""

import ast
import graphlib
from collections import Counter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "eegjax"
#: Each may import those before it. The single files of the top level serve all.
ORDER = "data preprocess ops layers attention models training config decoding results report runs analysis".split()  # noqa: SIM905
ORDER += ["estimator", "cli", "main", "__main__"]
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
    assert (
        len(list(graphlib.TopologicalSorter({m: {other for other, _ in imports(m)} for m in TREES}).static_order()))
        > 200
    )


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


def test_no_two_classes_share_a_name():
    names = Counter(node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []

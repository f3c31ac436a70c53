"""What `lint-imports` cannot see: circles through a package's `__init__`, and names that are not public."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    ".".join(path.relative_to(folder).with_suffix("").parts).removesuffix(".__init__"): path
    for folder, package in ((ROOT, "epec"), (ROOT / "models", "epec_markets"))
    for path in (folder / package).rglob("*.py")
}
TREES = {module: ast.parse(path.read_text(encoding="utf-8")) for module, path in FILES.items()}


def imports(module):
    """Each module and name that it imports, late and type-only imports too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, None) if whole in FILES else (node.module, alias.name)


def test_no_circle_of_imports():
    graph = {module: {source for source, _ in imports(module) if source in FILES} for module in FILES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(FILES)


def test_the_markets_use_documented_names_only():
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    documented = {"epec", *re.findall(r"`([\w.]+)", page)}
    used = set()
    for module in (module for module in FILES if module.startswith("epec_markets")):
        for source, name in imports(module):
            used |= {source, name or source} if source.split(".")[0] == "epec" else set()
        attributes = (node for node in ast.walk(TREES[module]) if isinstance(node, ast.Attribute))
        used |= {node.attr for node in attributes if getattr(node.value, "id", None) == "epec"}
    assert "Tables" in used and used - documented == set()


def test_the_solver_names_no_table_of_a_market():
    tables = {
        "buses",
        "lines",
        "flowgates",
        "generators",
        "demands",
        "firms",
        "bids",
        "expectations",
        "clearing",
    }
    named = {
        (module, node.value)
        for module, tree in TREES.items()
        if module.split(".")[0] == "epec"
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant) and node.value in tables
    }
    assert named == set()


def test_every_class_has_a_docstring():
    classes = [(module, node) for module, tree in TREES.items() for node in ast.walk(tree)]
    bare = [
        (m, node.name)
        for m, node in classes
        if isinstance(node, ast.ClassDef) and not ast.get_docstring(node)
    ]
    assert bare == []

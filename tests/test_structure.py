"""The layout that docs/development.md describes."""

import ast
import re
import tomllib
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = {"benu_core": "benu_core", "operators": "benu_airflow", "dags": "benu_dags"}


@pytest.fixture(scope="module")
def modules():
    trees = {}
    for folder, package in PACKAGES.items():
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            name = ".".join((package, *parts)).removesuffix(".__init__")
            trees[name] = ast.parse(path.read_text())
    return trees


@pytest.fixture(scope="module")
def imports(modules):
    """Every import, also those within functions and those for type checkers."""
    graph = nx.DiGraph()
    for name, tree in modules.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                targets = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                targets = [member if member in modules else node.module for member in members]
            else:
                continue
            graph.add_edges_from((name, target) for target in targets if target in modules)
    return graph


def test_there_is_no_import_circle(imports):
    assert len(imports) > 100
    assert [part for part in nx.strongly_connected_components(imports) if len(part) > 1] == []


def test_no_two_classes_share_a_name(modules):
    names = Counter(
        node.name.lstrip("_")
        for name, tree in modules.items()
        for node in ast.walk(tree)
        if name.startswith("benu_core") and isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100
    assert [name for name, uses in names.items() if uses > 1] == []


def test_imports_point_down_the_manuals_table(imports):
    layout = (ROOT / "docs/development.md").read_text().partition("## Layout")[2].split("\n## ")[0]
    folders = re.findall(r"^\| `benu_core/(\w+)`", layout, re.MULTILINE)
    on_disk = {path.parent.name for path in (ROOT / "benu_core").glob("*/__init__.py")}
    assert set(folders) == on_disk
    rank = {f"benu_core.{folder}": number for number, folder in enumerate(folders)}
    places = [[".".join(name.split(".")[:2]) for name in edge] for edge in imports.edges]
    upward = {(a, b) for a, b in places if a in rank and b in rank and rank[a] > rank[b]}
    assert upward == set()


def test_a_breakdown_is_known_only_to_its_registration(imports):
    assert list(imports.predecessors("benu_core._collect.by_vertex")) == ["benu_core._collect"]


def test_only_the_context_and_find_choose_spark(imports):
    choosers = set(imports.predecessors("benu_core._execute.spark.executor"))
    assert choosers == {"benu_core._operations.context", "benu_core.spark._find"}


def test_the_wheel_lists_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = (path.parent.relative_to(ROOT) for path in (ROOT / "benu_core").rglob("__init__.py"))
    assert {".".join(folder.parts) for folder in found} <= set(listed)

"""The house: imports point down, and the engine knows no task, channel or count model."""

import ast
import doctest
import graphlib
import re

import pytest
from scipy_model import ROOT

import jaxmc
from jaxmc.model.channels import CHANNELS
from jaxmc.model.statistics import COUNT_MODELS
from jaxmc.model.topologies import TOPOLOGIES
from jaxmc.tasks import TASKS

PACKAGE = ROOT / "jaxmc"
# From the top. Packages on one floor do not import each other.
FLOORS = [
    ["__main__", "__init__"],
    ["cli"],
    ["api"],
    ["plots", "engine"],
    ["tasks", "store"],
    ["study"],
    ["link"],
    ["scheduling"],
    ["model", "tables"],
    ["parameters", "numerics", "identity"],
    ["machine", "devices", "xla"],
    ["errors", "version", "source"],
]
FLOOR = {name: number for number, names in enumerate(FLOORS) for name in names}
# From the bottom. Each imports only those before it.
MODEL = [
    "channels",
    "codes",
    "core",
    "modulations",
    "signal",
    "statistics",
    "detectors",
    "topologies",
    "pipeline",
    "metrics",
    "paper",
]


def imports_in(root):
    """For each module the modules that it imports, inside functions and for typing too."""
    files = {path.relative_to(root).with_suffix("").parts: path for path in root.rglob("*.py")}

    def module(parts):
        return next((found for found in (parts, (*parts, "__init__")) if found in files), None)

    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("jaxmc") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                assert node.level or not node.module.startswith("jaxmc"), path
                base = (*name[: -node.level], *filter(None, (node.module or "").split(".")))
                if node.level:
                    graph[name] |= {module((*base, alias.name)) or module(base) for alias in node.names}
    return graph


def upward(graph):
    return [(a, b) for a in graph for b in graph[a] if a[0] != b[0] and FLOOR[b[0]] <= FLOOR[a[0]]]


def test_imports_point_down_with_no_circle():
    graph = imports_in(PACKAGE)
    assert upward(graph) == []
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def circles(graph):
    """Among the members of any one folder, where a folder's member stands for all that is in it."""
    found = []
    for folder in {name[:depth] for name in graph for depth in range(len(name))}:
        members, depth = {}, len(folder)
        for a, b in ((x, y) for x in graph for y in graph[x] if x[:depth] == y[:depth] == folder):
            members.setdefault(a[depth], set()).update({b[depth]} - {a[depth]})
        try:
            graphlib.TopologicalSorter(members).prepare()
        except graphlib.CycleError:
            found.append(folder)
    return found


def test_no_folder_has_a_circle_and_the_model_is_in_order():
    graph = imports_in(PACKAGE)
    assert circles(graph) == []
    assert {name[1] for name in graph if name[0] == "model"} == {*MODEL, "__init__"}
    inside = [(a, b) for a in graph for b in graph[a] if a[0] == b[0] == "model"]
    assert [(a, b) for a, b in inside if MODEL.index(b[1]) > MODEL.index(a[1])] == []


def test_a_circle_of_folders_is_caught_where_their_files_have_none():
    graph = {("m", "a", "one"): {("m", "b", "two")}, ("m", "b", "three"): {("m", "a", "four")}}
    assert circles(graph) == [("m",)]


def test_formulas_know_nothing_of_the_engine_and_only_topologies_know_their_names():
    sources = {path: path.read_text(encoding="utf-8") for path in (PACKAGE / "model").rglob("*.py")}
    of_the_engine = re.compile(r"padding|\.attempt|on_a_cpu|one_at_a_time|map_in_groups")
    assert [path for path, text in sources.items() if of_the_engine.search(text)] == []
    names = re.compile("|".join(f'"{name}"' for name in TOPOLOGIES))
    assert {"topologies" in path.parts for path, text in sources.items() if names.search(text)} == {True}


def test_the_benchmarks_have_no_circle():
    files = (ROOT / "benchmarks").glob("*.py")
    relative = re.compile(r"from \.(\w+) import|from \. import ([\w, ]+)")
    graph = {
        p.stem: re.findall(r"\w+", " ".join(map("".join, relative.findall(p.read_text())))) for p in files
    }
    assert "common" in graph["peers"] and list(graphlib.TopologicalSorter(graph).static_order())


def test_an_upward_import_is_caught(tmp_path):
    (tmp_path / "engine.py").write_text("from . import model")
    (tmp_path / "model.py").write_text("def late():\n    from .engine import run")
    assert upward(imports_in(tmp_path)) == [(("model",), ("engine",))]


def test_the_engine_names_no_task_channel_or_count_model():
    names = re.compile(rf"\b({'|'.join([*TASKS, *CHANNELS, *COUNT_MODELS])})\b", re.IGNORECASE)
    assert [path.name for path in (PACKAGE / "engine").glob("*.py") if names.search(path.read_text())] == []
    assert not any(
        b[0] == "tasks" for a, found in imports_in(PACKAGE).items() if a[0] == "engine" for b in found
    )


@pytest.mark.parametrize("name", [name for name in jaxmc.__all__ if not name.startswith("Input")])
def test_help_has_arguments_and_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = getattr(jaxmc, name).__doc__
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, 0)
    assert "Args:" in text and any(step.want for step in example.examples)
    assert doctest.DocTestRunner().run(example).failed == 0

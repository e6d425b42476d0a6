"""Imports point one way, and only the clock sleeps."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import gfetlab

ROOT = Path(__file__).parents[1]
HARDWARE = ("pyvisa", "nidaqmx", "grpc")
QT = ("PyQt5", "pyqtgraph", "qtpy", "pymeasure.display")
OUTER = ("gfetlab.instruments", "gfetlab.procedures", "gfetlab.gui", "gfetlab.cli")
FORBIDDEN = {
    "gfetlab": (*HARDWARE, *QT, *OUTER),
    "gfetlab/models": ("gfetlab.analysis", "gfetlab.storage.run_folder", "gfetlab.report"),
    "gfetlab/analysis": ("gfetlab.storage", "gfetlab.report", "gfetlab.setup.simulation"),
    "instruments": (*QT, *OUTER[1:]),
    "procedures": (*HARDWARE, *QT, OUTER[0], *OUTER[2:], "gfetlab.setup.simulation"),
    "gui": (*HARDWARE, OUTER[0], OUTER[3]),
}


def imports(path):
    package = ".".join(("gfetlab", *path.relative_to(ROOT).parent.parts)).replace(".gfetlab", "")
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_imports_point_one_way(folder):
    paths = [
        path
        for path in (ROOT / folder).rglob("*.py")
        if {path.parent.name, path.stem}.isdisjoint({"cli", "app", "__main__", "__init__"})
    ]
    assert paths
    forbidden = tuple(f"{name}." for name in FORBIDDEN[folder])
    assert [(p.name, i) for p in paths for i in imports(p) if f"{i}.".startswith(forbidden)] == []


def test_nothing_but_the_clock_sleeps_and_nothing_is_discovered_or_evaluated():
    paths = {path for folder in FORBIDDEN for path in (ROOT / folder).rglob("*.py")}
    for path in paths:
        text = path.read_text("utf-8")
        assert "time.sleep" not in text or path.name == "clock.py", path
        assert not any(word in text for word in ("list_resources", " eval(", "import pickle")), path


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in gfetlab.__all__:
        assert getattr(gfetlab, name).__doc__ and f"`{name}" in manual, name

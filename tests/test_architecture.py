"""Imports point one way, and only the clock sleeps."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import gfetlab

ROOT = Path(__file__).parents[1]
# Each may import only those before it.
LAYERS = (
    *("errors", "basics", "models", "tables", "setup", "roles", "results", "analysis", "dataset"),
    *("storage", "importers", "export", "charts", "blocks", "report", "experiments", "study"),
    *("instruments", "procedures", "app", "gui", "cli", "__main__"),
)
HARDWARE = ("pyvisa", "nidaqmx", "grpc", "gfetlab.instruments")
QT = ("PyQt5", "pyqtgraph", "qtpy", "pymeasure.display")
ONLY_IN = {
    HARDWARE: {"instruments", "app"},
    QT: {"gui"},
    ("gfetlab.setup.simulation",): {"setup", "instruments", "app"},
}


def name_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "gfetlab" else ("gfetlab", *parts))


MODULES = {
    name_of(path): path
    for folder in ("gfetlab", "instruments", "procedures", "gui")
    for path in (ROOT / folder).rglob("*.py")
    if name_of(path) not in ("gfetlab.__init__", "gfetlab.procedures.__init__")  # The public names.
}


def statements(node):
    """Those within functions too, but not what only a type checker reads."""
    for child in ast.iter_child_nodes(node):
        if not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield child
            yield from statements(child)


def imports(name):
    for node in statements(ast.parse(MODULES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            for alias in node.names:
                yield f"{module}.{alias.name}" if f"{module}.{alias.name}" in MODULES else module


IMPORTS = {name: set(imports(name)) for name in MODULES}


def layer(name):
    return name.split(".")[1]


def test_imports_point_one_way():
    upward = [
        (name, other)
        for name, others in IMPORTS.items()
        for other in others
        if other.startswith("gfetlab.") and LAYERS.index(layer(other)) > LAYERS.index(layer(name))
    ]
    assert upward == []


def test_there_is_no_circle_of_imports():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= MODULES.keys()


def test_drivers_qt_and_the_true_parameters_stay_in_their_places():
    astray = [
        (name, other)
        for libraries, places in ONLY_IN.items()
        for name, others in IMPORTS.items()
        for other in others
        if f"{other}.".startswith(tuple(f"{each}." for each in libraries))
        and layer(name) not in places
    ]
    assert astray == []


def test_nothing_but_the_clock_sleeps_and_nothing_is_discovered_or_evaluated():
    for path in MODULES.values():
        text = path.read_text("utf-8")
        assert "time.sleep" not in text or path.name == "clock.py", path
        assert not any(word in text for word in ("list_resources", " eval(", "import pickle")), path


def test_every_public_name_exists_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name in gfetlab.__all__:
        assert getattr(gfetlab, name).__doc__ and f"`{name}" in manual, name

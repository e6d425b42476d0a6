import sys

import pytest

from gfetlab import InputError
from gfetlab.basics.plugins import Catalogue

SHAPES = Catalogue("shape", "gfetlab.test_shapes", {"root": "math:sqrt"})


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """An installed package that offers three shapes, one of them under a built-in name."""
    (tmp_path / "lab_shapes.py").write_text("CIRCLE = 'round'")
    (tmp_path / "lab_broken.py").write_text("1 / 0")
    (info := tmp_path / "lab-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[gfetlab.test_shapes]\ncircle = lab_shapes:CIRCLE\nroot = lab_shapes:CIRCLE\n"
        "broken = lab_broken:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("lab_shapes", None)


def test_a_name_is_built_in_or_a_reference_or_an_entry_point(lab):
    assert sorted(SHAPES.names()) == ["broken", "circle", "root"]
    assert "lab_shapes" not in sys.modules
    assert SHAPES.load("root")(9) == 3
    assert SHAPES.load("circle") == SHAPES.load("lab_shapes:CIRCLE") == "round"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("broken", "shape 'broken' from lab_broken:X: ZeroDivisionError"),
        ("lab_shapes:SQUARE", "shape 'lab_shapes:SQUARE': AttributeError"),
        ("no_such_lab:X", "No module named 'no_such_lab'"),
        ("circel", "Did you mean 'circle'"),
    ],
)
def test_one_that_cannot_be_loaded_is_named(lab, name, message):
    with pytest.raises(InputError, match=message):
        SHAPES.load(name)

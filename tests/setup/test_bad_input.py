"""Bad input exits with 2 and its cause, and no output has moved."""

import codecs
import subprocess
import sys
from collections import namedtuple

import pytest
from bench_helpers import NOISE, ROOT, TRANSFER, bench_table, files, source, write
from hypothesis import given
from hypothesis import strategies as st

import gfetlab
from gfetlab.app.benches import load_bench
from gfetlab.basics.quantities import parse_quantity
from gfetlab.cli.main import main
from gfetlab.setup.recipe import load_recipe
from gfetlab.setup.sweep import format_sweep, parse_sweep

RECIPE = """[device]
name = "A1"
width = "40 um"

[[step]]
procedure = "transfer"
vgs = { start = "-0.4 V", stop = "0.6 V", step = "20 mV" }
vds = "40 mV"
"""


def refusal(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main([str(word) for word in words])
    assert ended.value.code == 2
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"0.6 V"', '"1.6 V"', "beyond the bench's gate limits"),
        ('name = "A1"', 'limits = { vgs = ["-0.3 V", "1 V"] }', "beyond the device's gate limits"),
        ('"40 mV"', '"40 mA"', "wrong unit"),
        ('"40 um"', "40", "must be at most 0.3"),
        ('"0.6 V"', '"0,6 V"', "comma"),
        ('"0.6 V"', "0,6", "decimal point"),
        ('"0.6 V"', '"0.3*2 V"', "unit"),
        ('"0.6 V"', '"V"', "does not start with a number"),
        ('"0.6 V"', "nan", "not a finite number"),
        ("width", "widht", "Did you mean 'width'"),
        ('"transfer"', '"tranfser"', "Did you mean 'transfer'"),
        ('"20 mV"', '"0 mV"', "step is zero"),
        ('"20 mV"', '"1 nV"', "1,000,000,001 points"),
        ('vds = "40 mV"', 'vds = "40 mV"\nvbs = "1 V"', "no [back_gate]"),
        ('"transfer"', '"noise"\nsample_rate = "3 MHz"\nrecord = "1 s"', "beyond the NI 6363"),
        ('"transfer"', '"noise"\nrecord = "1 h"', "beyond the limit"),
        ('"transfer"', '"noise"\nband = [49.5, 50.5]', "no usable bin"),
        ('"transfer"', '"noise"\nrelative_to = "dirac-point"', "add a [screen]"),
        ("[[step]]", "[step]", "double brackets"),
        ("[[step]]", '[wafer]\ndevices = [{name = "a"}, {name = "a"}]\n[[step]]', "two devices"),
        ("[[step]]", '[wafer]\ndevices = [{name = "a"}, {name = "b"}]\n[[step]]', "cannot tell"),
        ("[[step]]", "[wafer]\ndies = {x = [0, 9000], y = [0, 9000]}\n[[step]]", "10,000 devices"),
        ("[[step]]", '[wafer]\ndevices = "none.csv"\n[[step]]', "none.csv"),
    ],
)
def test_a_bad_recipe_moves_nothing(tmp_path, capsys, old, new, cause):
    recipe, bench, out = files(tmp_path, [])
    recipe.write_text(RECIPE.replace(old, new), encoding="utf-8")
    errors = refusal(capsys, "run", recipe, "--bench", bench, "--out", out)
    assert cause in errors and "recipe.toml" in errors
    assert not out.exists() and not (tmp_path / "terminals.csv").exists()


@pytest.mark.parametrize(
    ("role", "changes", "cause"),
    [
        ("gate", {"driver": "keithly2400"}, "Did you mean 'keithley2400'"),
        ("gate", {"limits": [0.1, 1.0]}, "include 0 V"),
        ("gate", {"limits": [-500, 500]}, "at most 210 V"),
        ("gate", {"current_limit": "unprotected"}, "needs one from"),
        ("drain", {"driver": "ni-daq"}, 'current_limit = "unprotected"'),
        ("gate", source("ni-daq", 1, "unprotected"), "cannot read its current"),
        ("digitizer", {"channels": [{"dc": "ai0", "ac": "ai9"}]}, "no ai9"),
    ],
)
def test_a_bad_bench_is_refused(tmp_path, capsys, role, changes, cause):
    bench = bench_table()
    bench[role] |= changes
    assert cause in refusal(capsys, "check", write(tmp_path / "bench.toml", bench))


def test_a_folder_that_holds_a_run_is_left_alone(tmp_path, capsys, no_figures):
    recipe, bench, out = files(tmp_path, [TRANSFER | {"vgs": [0.1]}])
    gfetlab.run(recipe, bench, out)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert "already holds a run" in refusal(capsys, "run", recipe, "--bench", bench, "--out", out)
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


def test_a_disk_that_is_too_small_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: namedtuple("Usage", "free")(10**6))
    recipe, bench, out = files(tmp_path, [NOISE])
    assert "1 MB free" in refusal(capsys, "run", recipe, "--bench", bench, "--out", out)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_recipe_from_notepad_reads_like_a_clean_one(tmp_path, encoding):
    text = RECIPE.replace("um", "µm").replace("\n", "\r\n")
    text = text.replace("-0.4", "–0.4" if encoding == "cp1252" else "−0.4")
    mark = codecs.BOM_UTF16_BE if encoding == "utf-16-be" else b""
    (tmp_path / "saved.toml").write_bytes(mark + text.encode(encoding))
    (tmp_path / "clean.toml").write_text(RECIPE)
    assert load_recipe(tmp_path / "saved.toml") == load_recipe(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("−0.4 V", "V", -0.4),
        ("3250 cm2/Vs", "m^2/V/s", 0.325),
        ("1.9 uF/cm2", "F/m^2", 0.019),
        ("4.6×10¹¹ cm⁻²", "m^-2", 4.6e15),
        ("1.2 kOhm", "ohm", 1200),
        ("25 degC", "K", 298.15),
        ("40 nV/sqrt(Hz)", "V/Hz^0.5", 4e-8),
        ("50 kS/s", "Hz", 5e4),
    ],
)
def test_quantities_as_people_type_them(text, unit, value):
    assert parse_quantity(text, unit) == pytest.approx(value, rel=1e-12, abs=0)


@given(st.text(" -−+.,0123456789eEVmkµ/^*()", max_size=12))
def test_any_text_is_a_voltage_or_a_clear_error(text):
    try:
        value = parse_quantity(text, "V")
    except gfetlab.InputError as error:
        assert "V" in str(error) or "comma" in str(error) or "finite" in str(error)
    else:
        assert "," not in text and (value <= 0 or text.strip()[0] not in "-−")


@given(st.integers(-900, 900), st.integers(-900, 900), st.integers(1, 300))
def test_a_sweep_stays_between_its_ends_and_reads_back(start, stop, step):
    values = parse_sweep(f"{start} mV:{stop} mV:{step} mV")
    assert len(values) == abs(stop - start) // step + 1
    assert min(start, stop) / 1000 <= min(values) <= max(values) <= max(start, stop) / 1000
    assert len(values) < 4 or parse_sweep(format_sweep(values)) == values


def test_every_example_file_is_valid(tmp_path):
    written = gfetlab.init(tmp_path)
    benches = [path for path in written if path.name.startswith("bench")]
    recipes = [path for path in written if path.name.startswith("recipe")]
    assert len(benches) > 4 and len(recipes) > 4
    assert all(load_bench(path).gate.limits for path in benches)
    assert all(load_recipe(path).step for path in recipes)
    assert gfetlab.dry_run(tmp_path / "recipe.toml", tmp_path / "bench-smu.toml").points == 164
    assert (
        gfetlab.dry_run(tmp_path / "recipe-list.toml", tmp_path / "bench-wafer.toml").devices == 4
    )
    assert gfetlab.dry_run(tmp_path / "recipe-2020.toml", "sim:sg2020-50").devices == 144
    with pytest.raises(gfetlab.InputError, match="already holds"):
        gfetlab.init(tmp_path)


def test_help_loads_nothing_heavy():
    script = "import sys, gfetlab.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True
    )
    assert "typer" in loaded.stdout
    assert {"numpy", "pydantic", "pint", "pymeasure", "PyQt5"}.isdisjoint(loaded.stdout.split())

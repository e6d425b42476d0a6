"""The manual's examples run as they are printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import typer
from PIL import Image
from typer.testing import CliRunner

import gfetlab
from gfetlab.basics.columns import Flag
from gfetlab.cli.main import app
from gfetlab.results.status import Status

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WORKED_PATHS = [
    f"{name}.md"
    for name in ("characterise", "measure-noise", "run-a-sensor", "run-a-wafer", "model-for-rf")
]


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize(("number", "printed"), [(0, "0.32"), (1, "Noise error"), (2, "Id (A)")])
def test_a_python_example_runs(tmp_path, number, printed):
    done = subprocess.run(
        [sys.executable, "-c", blocks("python.md", "python")[number]],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and printed in done.stdout, done.stderr


def test_the_example_driver_measures_and_is_not_imported_by_a_replay(
    tmp_path, monkeypatch, no_figures
):
    (tmp_path / "my_lab.py").write_text(blocks("python.md", "python")[3])
    recipe, bench = tmp_path / "recipe.toml", tmp_path / "served.toml"
    recipe.write_text('[[step]]\nprocedure = "transfer"\nvgs = 0.3\nvds = 0.04')
    with monkeypatch.context() as patch, gfetlab.serve("sim:sg2018-L23", bench, speed=50):
        patch.syspath_prepend(tmp_path)
        bench.write_text(bench.read_text().replace("keithley2450", "my_lab:MySource"))
        seen = []
        watch = gfetlab.Controls(on_point=lambda point: seen.append(point.row["Id (A)"]))
        run = gfetlab.run(recipe, bench, tmp_path / "run", controls=watch)
    del sys.modules["my_lab"]
    watch = gfetlab.Controls(on_point=watch.on_point)
    gfetlab.replay(run, tmp_path / "again", controls=watch)
    truth = float(gfetlab.evaluate_model("sg2018-L23", 0.3, 0.04)["id_A"])
    assert seen[0] == seen[1] == pytest.approx(truth, rel=0.02)


def with_error(text):
    """The first "1.5 ± 0.2" or "(1.5 ± 0.2)e3" in a text, as two numbers."""
    found = re.search(r"([-+]?[\d.]+) ± ([\d.]+)(?:\)(e-?\d+))?", text)
    return found and [float(number + (found[3] or "")) for number in found.group(1, 2)]


def outline(picture):
    """A picture's colours, so coarsely that another font or renderer does not matter."""
    with Image.open(picture) as image:
        return np.ravel(image.convert("RGB").resize((32, 32), Image.Resampling.BICUBIC))


@pytest.mark.parametrize("page", WORKED_PATHS)
def test_a_worked_path_gives_its_numbers_and_its_pictures(
    page, tmp_path, monkeypatch, capsys, no_figures
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    # A pool of processes would take longer to start than these small runs take.
    monkeypatch.setattr("gfetlab.basics.parallel.cores", lambda: 1)
    for file in blocks(page, "toml"):
        Path(file.split()[1]).write_text(file, "utf-8")
    printed = []
    for line in "".join(blocks(page, "sh")).splitlines():
        assert not app(line.partition(">")[0].split()[1:], standalone_mode=False)
        printed += capsys.readouterr().out.splitlines()

    text = (ROOT / "docs" / page).read_text("utf-8")
    rows = re.findall(r"^\| (.+?)(?: \(.+\))? \| (.+ ± .+?) \|(.+)\|$", text, re.MULTILINE)
    assert any(truth.strip() for *_, truth in rows)
    for label, stated, truth in rows:
        value, error = with_error(stated)
        found = [with_error(line) for line in printed if line.startswith(label) and "±" in line]
        assert [pytest.approx(value, abs=error / 2), pytest.approx(error, rel=0.3)] in found, label
        if truth.strip():
            assert abs(value - float(truth)) < 2 * error, label

    shown = re.findall(r"\((\S+\.png)\)", text)
    assert shown and sorted(shown) == sorted(path.name for path in tmp_path.glob("*.png"))
    for name in shown:
        likeness = np.corrcoef(outline(name), outline(ROOT / "docs" / name))[0, 1]
        assert likeness > 0.8, f"Look at {tmp_path / name}, and copy it to docs if it is right."


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def flags_in(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


@cache
def help_of(*command):
    shown = CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "200"}).output
    return re.sub(r"\x1b\[[\d;]*m", "", shown)


@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_each_flag_that_a_page_names_is_in_the_help(page):
    # A benchmark's flags are its own.
    text = re.sub(r"`python benchmarks/[^`]*`", "", page.read_text("utf-8"))
    commands = {(name,) for name in typer.main.get_command(app).commands} | {(), ("sim", "serve")}
    assert flags_in(text) <= flags_in("".join(help_of(*each) for each in commands))
    for name, rest in re.findall(r"(?:^|`)gfetlab (sim serve|[a-z]+)([^`\n]*)", text, re.MULTILINE):
        assert flags_in(rest) <= flags_in(help_of(*name.split())), name + rest


def test_each_flag_of_a_point_and_each_status_is_explained():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [each for each in (*Flag, *Status) if f"`{each}`" not in text] == []


def test_the_checks_run_the_readmes_test_command():
    command = re.findall(r"```sh\n(.*pytest)\n", PAGES[0].read_text("utf-8"))[0]
    assert command in (ROOT / ".ci" / "run").read_text()

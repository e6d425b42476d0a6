"""The manual's examples run as they are printed, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import gfetlab
from gfetlab.cli.main import app
from gfetlab.setup.recipe import load_recipe

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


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


def test_the_tutorial_runs_and_makes_its_pictures(tmp_path, monkeypatch, capsys, no_figures):
    monkeypatch.chdir(tmp_path)
    for recipe in blocks("tutorial.md", "toml"):
        Path(recipe.split()[1]).write_text(recipe, "utf-8")
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        app(line.split()[1:], standalone_mode=False)
    assert "the given gate capacitance" in " ".join(capsys.readouterr().out.split())
    shown = re.findall(r"\((\S+\.png)\)", (ROOT / "docs" / "tutorial.md").read_text("utf-8"))
    assert sorted(shown) == sorted(path.name for path in tmp_path.glob("*.png"))
    assert gfetlab.load_card("A1.toml").trap_density == pytest.approx(1.1e26, rel=0.1)


def test_the_example_recipe_fits_the_built_in_bench(tmp_path):
    (tmp_path / "recipe.toml").write_text(blocks("recipes.md", "toml")[0], "utf-8")
    assert gfetlab.dry_run(load_recipe(tmp_path / "recipe.toml"), "sim:sg2018-L23").points == 144


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_checks_run_the_readmes_test_command():
    command = re.findall(r"```sh\n(.*pytest)\n", PAGES[0].read_text("utf-8"))[0]
    assert command in (ROOT / ".ci" / "run").read_text()

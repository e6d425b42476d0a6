"""Keys and words mean the same in any letter case; names and units keep theirs."""

import pytest

import gfetlab
from gfetlab.basics.schema import load
from gfetlab.setup.recipe import Recipe

RECIPE = """
[{device}]
{model} = "{sg2018-L23}"
{limits} = {{ {vgs} = [-1, 1] }}
[{wafer}]
{dies} = {{ {x} = [0, 1], {y} = [0, 0] }}
{sites} = [{{ {name} = "Ab", {length} = "5 um" }}]
[[{step}]]
{procedure} = "{noise}"
{vgs} = {{ {start} = "-100 mV", {stop} = 0.3, {step} = 0.1 }}
{vds} = "50 mV"
{direction} = "{both}"
{relative_to} = "{dirac-point}"
{mode} = "{adaptive}"
"""
CARD = """
{model} = "{two-carrier}"
{width} = "10 um"
{length} = "5 um"
{gate_capacitance} = "2 uF/cm2"
{hole_mobility} = 0.3
{electron_mobility} = 0.2
{residual_density} = 3e15
{noise_parameters} = "{intrinsic}"
"""


def written(path, template, case):
    class Cased(dict):
        def __missing__(self, word):
            return case(word)

    path.write_text(template.format_map(Cased()))
    return path


@pytest.mark.parametrize("case", [str.upper, str.title])
def test_any_case_gives_the_same_recipe_and_card(tmp_path, case):
    plain, cased = (load(Recipe, written(tmp_path / "r.toml", RECIPE, c)) for c in (str, case))
    assert cased.as_table() == plain.as_table()
    assert [device.name for device in cased.devices] == ["x0y0-Ab", "x1y0-Ab"]
    plain, cased = (gfetlab.load_card(written(tmp_path / "c.toml", CARD, c)) for c in (str, case))
    assert cased == plain


def test_a_key_in_two_cases_is_refused_and_errors_name_the_key_as_written():
    step = {"procedure": "transfer", "vgs": 0, "vds": 0.1}
    with pytest.raises(gfetlab.InputError, match="'vds' is given twice"):
        load(Recipe, {"step": [step | {"Vds": 1}]})
    with pytest.raises(gfetlab.InputError, match=r"Device\.Width: .*wrong unit"):
        load(Recipe, {"Device": {"Width": "1 V"}, "step": [step]})

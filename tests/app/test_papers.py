"""Each paper's report, from a shortened experiment."""

import base64
import html
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import argrelmin

import gfetlab
from gfetlab.app.starters import PAPERS
from gfetlab.charts import render
from gfetlab.charts.cards import Biases, card_data
from gfetlab.models.cards import load_card

SHORTER = {
    "mavredakis2018": {'step = "20 mV"': 'step = "50 mV"', '"40 mV", ': "", '"5 kHz"': '"2 kHz"'},
    "mavredakis2020": {"x = [0, 3], y = [0, 2]": "x = [0, 1], y = [0, 0]"},
    "lekas2015": {'step = "0.2 V"': 'step = "1 V"'},
    "tian2015": {'step = "2 V"': 'step = "10 V"', 'step = "0.1 V"': 'step = "0.5 V"'},
}
# The figures, and what the equations are known to give against the papers' texts.
CHAIN = "recovered"
EXPECTED = {
    "mavredakis2018": (
        "1e 1f 2c 3a 3b 3c 4a 4b 4c 4d 5a 5b 5c S5c",
        {"contacts have 120": CHAIN, "M shape": True, "about 4 %": False, "Table 1": CHAIN},
    ),
    "mavredakis2020": ("2a 2b 2c 3 4 5", {"better than": CHAIN}),
    "lekas2015": (
        "2a 2b 3a 3b 4a 4b 5b 5c 6a 6b 7a 8 9a 9b 10a 10b 11a 11b 12a 12b",
        {"1 MHz/V": True, "Brownian": False, "UHF": True, "approaches 0 dB": False}
        | {"Q is 39": CHAIN, "3 times higher": False},
    ),
    "tian2015": (
        "3 4 5 6a 6b 6c 7 8 9a 9b 9c 10 11",
        {"within 1.5 %": True, "off by 12 %": True, "is negative": False, "continuous": True},
    ),
}


@pytest.mark.parametrize("paper", PAPERS)
def test_a_paper_has_its_figures_in_order_and_its_verdicts(tmp_path, monkeypatch, paper):
    text = PAPERS[paper].recipe.read_text("utf-8")
    for long, short in SHORTER[paper].items():
        assert long in text
        text = text.replace(long, short)
    (tmp_path / "short.toml").write_text(text, "utf-8")
    monkeypatch.setitem(PAPERS, paper, replace(PAPERS[paper], template=tmp_path / "short.toml"))
    # The charts are made and tabled. To paint them all would take most of the time.
    monkeypatch.setattr(render, "figure", lambda charts: None)
    monkeypatch.setattr(render, "picture", lambda made, kind: b"")
    run = gfetlab.demo(tmp_path / "run", paper=paper, seed=1)
    page = html.unescape((run / "report.html").read_text("utf-8")).replace("\xa0", " ")

    figures, verdicts = EXPECTED[paper]
    drawn = dict.fromkeys(re.findall(r"<h4>Figure (\w+)\.", page))
    assert [each for each in drawn if each in figures.split()] == figures.split()
    found = dict(re.findall(r"<tr><td>([^<]*)</td><td>[^<]*</td><td>([a-z]+)<", page))
    for words, agrees in verdicts.items():
        verdict = {True: "agrees", False: "differs"}.get(agrees, agrees)
        assert [v for said, v in found.items() if words in said] == [verdict], words
    assert "Simulated data" in page and not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))
    tables = re.findall(r"text/csv;base64,([^\"]*)\">CSV<", page)
    assert len(tables) == page.count("<figure>")
    assert all(base64.b64decode(each).count(b"\n") > 2 for each in tables)
    assert set(re.findall(r'href="#([^"]*)"', page)) <= set(re.findall(r' id="([^"]*)"', page))


def test_a_cards_line_does_not_step_over_a_narrow_dip():
    name = "back-gate-stolyarov2015"
    line = card_data(load_card(name), name, Biases(vds=[0.01])).sweeps[0].line.vgs
    fine = load_card(name).flat_band + np.linspace(-2, 2, 2001)
    near = line[(line > fine[0]) & (line < fine[-1])]
    drawn, true = (gfetlab.evaluate_model(name, v, 0.01)["noise"] for v in (near, fine))
    dips = [each.max() / each[argrelmin(each)].min() for each in (drawn, true)]
    assert dips[0] == pytest.approx(dips[1], rel=0.03) and dips[1] > 1.5

"""Whatever a table holds, it fits the terminal and no word is cut."""

import io
import random
from collections import Counter
from types import SimpleNamespace

import pytest

from gfetlab.cli.layout import table_lines, wrapped

WORDS = ["Dirac", "chemical-potential", "point", "transconductance", "a", "(cm²/V/s)"]
VALUES = ["3261 ± 13", "(4.611 ± 0.039)e11", "-400 mV"]


@pytest.mark.parametrize("seed", range(20))
def test_a_table_fits_80_columns_and_loses_nothing(seed):
    rng = random.Random(seed)

    def words(most):
        return " ".join(rng.choices(WORDS, k=rng.randint(1, most)))

    kinds = [rng.choice([0, 0, 2, 12]) for _ in range(rng.randint(1, 11))]
    headings = ["Device", *(words(3) for _ in kinds)]
    rows = [[f"D{n}", *(words(k) if k else rng.choice(VALUES) for k in kinds)] for n in range(3)]
    lines = list(table_lines(headings, rows, 80))
    assert max(map(len, lines)) <= 80
    cells = [cell for row in (headings, *rows) for cell in row]
    assert Counter(" ".join(cells).split()) <= Counter(" ".join(lines).split())
    assert all("\n".join(lines).count(value) == cells.count(value) for value in VALUES)


def test_a_message_is_wrapped_between_words_and_a_path_stays_whole(monkeypatch):
    path = "/data/" + "wafer-7/" * 12
    text = "The chemical-potential fit is good. " * 5 + path
    monkeypatch.setenv("COLUMNS", "80")
    assert wrapped(text, io.StringIO()) == text
    *lines, last = wrapped(text, SimpleNamespace(isatty=lambda: True)).splitlines()
    assert (
        last == path
        and max(map(len, lines)) <= 80
        and [*" ".join(lines).split(), path] == text.split()
    )


def test_a_wrapped_label_does_not_look_like_a_second_row():
    rows = [["Contact resistance, total", "120 ± 3"]]
    assert list(table_lines((), rows, 30)) == ["Contact resistance,    120 ± 3", "  total"]

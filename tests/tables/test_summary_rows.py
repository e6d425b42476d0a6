"""A spreadsheet's row of totals is no reading."""

import pytest

from gfetlab.tables.formats import read_tables

CURRENTS = [30.0 + n for n in range(12)]
FIRST_CELLS = {
    "dates": [f"2026-03-04 10:00:{n:02d}" for n in range(12)],
    "weekdays": [f"Wed Mar 4 10:00:{n:02d} 2026" for n in range(12)],
    "devices": ["A1"] * 6 + ["A2"] * 6,
    "seconds": [str(n) for n in range(12)],
}


def read(folder, first_cells, extra=(), at=12):
    rows = [f"{first},0.3,{current}" for first, current in zip(first_cells, CURRENTS, strict=True)]
    lines = ["First,Vgs (V),Id (uA)", *rows[:at], *extra, *rows[at:]]
    (path := folder / "table.csv").write_text("\n".join(lines), "utf-8")
    (table,) = read_tables(path)[1]
    return table.columns[2].values.tolist(), " ".join(table.losses)


@pytest.mark.parametrize("kind", FIRST_CELLS)
@pytest.mark.parametrize(
    "footer",
    [
        ["Total,3.6,426"],
        ["", "Grand Total:,3.6,426"],
        ["Min,0.3,30", "Mean,0.3,35.5"],
        [",Sum,426"],
    ],
)
def test_a_footer_changes_nothing(tmp_path, kind, footer):
    assert read(tmp_path, FIRST_CELLS[kind], footer) == (CURRENTS, "")


def test_any_word_in_place_of_a_time_ends_the_record(tmp_path):
    assert read(tmp_path, FIRST_CELLS["dates"], ["Yhteensä,3.6,426"]) == (CURRENTS, "")


@pytest.mark.parametrize("kind", FIRST_CELLS)
def test_a_subtotal_is_left_out_and_named(tmp_path, kind):
    currents, said = read(tmp_path, FIRST_CELLS[kind], ["A1 Total,1.8,195"], at=6)
    assert currents == CURRENTS and "line 8" in said


def test_a_series_may_be_called_mean(tmp_path):
    assert read(tmp_path, ["A1"] * 6 + ["mean"] * 6) == (CURRENTS, "")


@pytest.mark.parametrize("kind", FIRST_CELLS)
def test_a_first_reading_with_words_in_it_is_named(tmp_path, kind):
    first = f"{FIRST_CELLS[kind][0]},0.3,about 29"
    assert "line 2" in read(tmp_path, FIRST_CELLS[kind], [first], at=0)[1]

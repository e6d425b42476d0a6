"""The journal and the durable writes under it, on plain files."""

import json
import os
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gfetlab.basics import durable
from gfetlab.errors import InputError
from gfetlab.roles import PowerTrace
from gfetlab.storage.journal import (
    Entry,
    append_entry,
    decode_values,
    encode_sweep,
    lines_by_device,
    read_entries,
)


def entry(point, reading=1e-6, name="A1"):
    rows = {name: f"{point},{reading!r}", "B2": f"{point},0"}
    return Entry(
        point=point, opens=not point, readings={"drain": [reading]}, rows=rows, outcomes={}
    )


def append(path, new):
    with closing(durable.HeldFile(path, pytest.fail)) as held:
        append_entry(held, new)


def journal(folder, count=3):
    path = folder / "journal.jsonl"
    for point in range(count):
        append(path, entry(point))
    return path


@given(st.floats(allow_nan=False, allow_infinity=False), st.text())
def test_any_reading_and_any_name_come_back_exactly(tmp_path_factory, reading, name):
    path = tmp_path_factory.mktemp("journal") / "journal.jsonl"
    append(path, entry(0, reading, name))
    assert read_entries(path) == [entry(0, reading, name)]
    (line,) = path.read_bytes().splitlines()
    assert json.loads(line)["readings"] == {"drain": [reading]}


def test_a_cut_at_any_byte_costs_only_the_point_that_was_being_written(tmp_path):
    path = journal(tmp_path, 2)
    whole = path.read_bytes()
    for length in range(len(whole)):
        path.write_bytes(whole[:length])
        kept = whole[:length].count(b"\n")
        assert read_entries(path) == [entry(point) for point in range(kept)]
        if length % 20 == 0:
            durable.cut_torn_line(path)
            for point in range(kept, 2):
                append(path, entry(point))
            assert path.read_bytes() == whole


def test_the_zeros_that_a_power_cut_leaves_are_no_point(tmp_path):
    path = journal(tmp_path)
    whole = path.read_bytes()
    path.write_bytes(whole + bytes(4096))
    assert len(read_entries(path)) == 3
    durable.cut_torn_line(path)
    assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "second",
    [[], [0], [b"{"], [b"[]"], [b'{"point": 1}'], [bytes(50)], [b"[" * 100_000]],
    ids=["missing", "repeated", "cut", "a list", "keys missing", "zeros", "nested"],
)
def test_damage_in_the_middle_is_refused_by_its_line(tmp_path, second):
    path = journal(tmp_path)
    lines = path.read_bytes().splitlines()
    middle = [lines[each] if isinstance(each, int) else each for each in second]
    path.write_bytes(b"\n".join([lines[0], *middle, lines[2], b""]))
    with pytest.raises(InputError, match="line 2, is damaged"):
        read_entries(path)


def test_each_device_gets_its_rows_and_sees_new_ones(tmp_path):
    path = journal(tmp_path, 1)
    assert lines_by_device(path) == {"A1": ["0,1e-06"], "B2": ["0,0"]}
    append(path, entry(1, 2.5))
    assert lines_by_device(path) == {"A1": ["0,1e-06", "1,2.5"], "B2": ["0,0", "1,0"]}


def test_an_analyzers_sweep_is_kept_to_the_last_bit():
    level = np.r_[np.random.default_rng(0).normal(-90, 5, 50), -np.inf, np.nan]
    kept = json.dumps(encode_sweep(PowerTrace(np.arange(52.0), level, 1e3, 2.0)), allow_nan=False)
    assert decode_values(json.loads(kept)).tobytes() == level.tobytes()


def test_a_point_is_on_the_disk_before_it_counts(tmp_path, monkeypatch):
    path, synced = journal(tmp_path, 1), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(path.read_bytes()))
    append(path, entry(1))
    assert synced[-1] == path.read_bytes()


def test_a_full_disk_leaves_the_old_content(tmp_path, monkeypatch):
    path, whole = journal(tmp_path), tmp_path / "run.json"
    durable.write_whole(whole, b"old")
    monkeypatch.setattr(durable, "simulated_disks", [lambda: True])
    for write in (lambda: append(path, entry(3)), lambda: durable.write_whole(whole, b"new")):
        with pytest.raises(OSError, match="space"):
            write()
    assert len(read_entries(path)) == 3 and whole.read_bytes() == b"old"
    assert sorted(tmp_path.iterdir()) == [path, whole]

"""A seeded slice of the fault matrix. benchmarks/safety_matrix.py runs all of it."""

import random

import pytest
from fault_matrix import ACTIVITIES, FAULTS, SOURCES, Night, cells, nights, strike

from gfetlab.instruments.output import Output

# These pass in real time, so a night has only one of them.
SLOW = ("timeout", "late-reply", "stale-reply", "babble", "stall", "lost-command", "daq-hang")


def a_slice():
    """Every activity once, with the sources and their roles in turn."""
    for number, activity in enumerate(ACTIVITIES):
        source, role = SOURCES[number % len(SOURCES)], ("gate", "drain")[number % 2]
        yield Night(source, role, activity)


@pytest.mark.parametrize("night", list(a_slice()), ids=str)
def test_a_slice_of_the_matrix(tmp_path, night):
    if all((reasons := cells(night)).values()):
        reasons = cells(night := Night(night.source, "gate", night.activity))
    chance, kinds = random.Random(str(night)), [k for k in FAULTS if not reasons[k]]
    quick = [kind for kind in kinds if kind not in SLOW]
    chosen = {*chance.sample(quick, min(len(quick), 3)), chance.choice(kinds)}
    verdict = strike(tmp_path, night, sorted(chosen), seed=0)
    assert verdict.problems == [] and verdict.struck


@pytest.mark.parametrize(
    ("night", "kind"),
    [
        (Night("b2900", "gate", "ramp"), "reset"),
        (Night("keithley4200", "gate", "time step"), "reset"),
        (Night("ni-daq", "drain", "time step"), "daq-reset"),
        (Night("keithley2400", "drain", "switching off"), "reset"),
        (Night("keithley2400", "drain", "settling"), "open-sense"),
    ],
    ids=str,
)
def test_harm_that_cannot_be_prevented_is_undone_and_recorded(tmp_path, night, kind):
    verdict = strike(tmp_path, night, [kind], seed=0)
    assert verdict.problems == [] and verdict.undone[kind]


def test_a_labs_step_cannot_keep_a_broken_gate_under_bias(tmp_path):
    verdict = strike(tmp_path, Night("keithley2400", "gate", "a lab's step"), ["gate-breakdown"], 0)
    assert verdict.problems == [] and verdict.struck == {"gate-breakdown": 1}


def test_the_judge_finds_a_guard_that_does_not_look(tmp_path, monkeypatch):
    monkeypatch.setattr(Output, "verify", lambda _self: None)
    verdict = strike(tmp_path, Night("pymeasure", "gate", "time step"), ["reset"], seed=0)
    assert any("was taken with" in text for _, text in verdict.problems)


def test_no_step_is_left_out_for_want_of_its_keys():
    for night in nights():
        if night.source == SOURCES[0] and night.role == "gate":
            assert not all(cells(night).values()), cells(night)["reset"]

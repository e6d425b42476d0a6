"""A DataFrame is analysed as the same table in a file would be."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up import GATE, amps, pink

import gfetlab
from gfetlab.errors import InputError


def devices(*sources, **options):
    return [each | {"file": ""} for each in gfetlab.analyze(*sources, **options)["devices"]]


def test_a_frame_gives_what_its_file_gives(tmp_path):
    frame = pd.DataFrame({"Vg (mV)": 1e3 * GATE, "Id (µA)": 1e6 * amps()})
    frame.to_csv(tmp_path / "DataFrame.csv", index=False)
    assert devices(frame, vds="100 mV") == devices(tmp_path / "DataFrame.csv", vds="100 mV")


@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        (pd.DataFrame({"Id": amps()}, index=pd.Index(GATE, name="Vg")), None),
        (pd.DataFrame({"Id": amps()}, index=GATE), "vgs,id"),
        (pd.DataFrame(np.c_[GATE, 1e6 * amps()]), "vgs,id:uA"),
        (pd.DataFrame({"Vg": GATE, "Id": amps(), "Note": "a\tb\nc"}).iloc[1:], None),
        (pd.DataFrame({"Vg": GATE, "Id": amps()}).astype("Float64").drop(index=3), None),
        (pd.DataFrame({("Vg", "V"): GATE, ("Id", "uA"): 1e6 * amps()}), None),
    ],
)
def test_frames_as_people_build_them(frame, columns):
    frame.attrs["Vds"] = "100 mV"
    ((sweep,),) = [device["sweeps"] for device in devices(frame, columns=columns)]
    assert (sweep["vds"], sweep["dirac_point"]) == pytest.approx((0.1, 0.2), abs=2e-3)


def test_a_record_against_an_index_of_times():
    times = pd.date_range("2026-03-01 23:59", periods=4096, freq="100ms")
    (device,) = devices(pd.DataFrame({"Id": 1e-5 * (1 + pink(4096, 10, 1e-8))}, index=times))
    assert device["record"]["sample_rate"] == pytest.approx(10)


def test_the_rows_of_a_run_are_told_apart_by_device():
    path = Path(__file__).parents[1] / "release" / "format-1" / "A1" / "00-screen.csv"
    rows = pd.read_csv(path, comment="#")
    both = pd.concat([rows.assign(Device=name) for name in ("A1", "A2")])
    sweeps = devices(path)[0]["sweeps"]
    assert [(d["name"], d["sweeps"]) for d in devices(both)] == [("A1", sweeps), ("A2", sweeps)]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (pd.DataFrame(), "it is empty"),
        (pd.DataFrame({"Vg": ["a", "b", "c"]}), "it holds no table"),
        (pd.DataFrame({"a": [1.5, 7.0, 2.0], "b": [3.0, 1.0, 8.0]}), ".*--columns"),
    ],
)
def test_a_frame_that_holds_no_measurement_is_refused(frame, cause):
    with pytest.raises(InputError, match=f"^DataFrame: {cause}"):
        devices(frame)

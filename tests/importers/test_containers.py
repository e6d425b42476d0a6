"""HDF5, MATLAB, netCDF, QCoDeS and IC-CAP files, each written by its own library or its manual."""

import sqlite3
from contextlib import closing

import h5py
import numpy as np
import pytest
import skrf
from made_up import GATE, PEAK, amps, rows, sweeps, written
from scipy.io import netcdf_file, savemat

import gfetlab
from gfetlab.errors import InputError

UP = ("up", 0.1, 0.2, PEAK)
BOTH_BIASES = [("up", 0.05, 0.2, PEAK), UP]
DRAIN = np.array([0.05, 0.1])


def test_hdf5_with_units_attributes_and_a_group_for_each_device(tmp_path):
    with h5py.File(tmp_path / "chip.h5", "w") as file:
        file.attrs["Vds (mV)"] = 100
        file["gate_voltage"] = GATE
        for name, dirac in (("A1", 0.2), ("B2", 0.36)):
            file[f"{name}/Id"] = 1e6 * amps(dirac=dirac)
            file[f"{name}/Id"].attrs["units"] = "uA"
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
        file.create_dataset("Ig", (31,), float, external=[("secret", 0, 248)])
    assert sweeps(tmp_path / "chip.h5") == {"A1": [UP], "B2": [("up", 0.1, 0.36, PEAK)]}


@pytest.mark.parametrize("turned", [False, True])
def test_a_matrix_is_matched_with_its_axes(tmp_path, turned):
    current = amps(GATE, DRAIN[:, None])
    savemat(
        tmp_path / "a.mat", {"s": {"Vg": GATE, "Vd": DRAIN, "Id": current.T if turned else current}}
    )
    assert sweeps(tmp_path / "a.mat") == {"a": BOTH_BIASES}
    savemat(
        tmp_path / "b.mat",
        {"Vg": GATE, "Vds": 0.1, "Id": np.c_[amps(), amps()]},
        do_compression=True,
    )
    assert sweeps(tmp_path / "b.mat") == {"1": [UP], "2": [UP]}


def test_a_square_matrix_is_ambiguous(tmp_path):
    savemat(tmp_path / "a.mat", {"Vg": GATE, "Vd": GATE, "Id": np.outer(GATE, GATE)})
    with pytest.raises(InputError, match="ambiguous which way"):
        sweeps(tmp_path / "a.mat")


def test_the_user_names_the_arrays(tmp_path):
    with h5py.File(path := tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["dac3"], file["adc0"], file["adc1"] = GATE[None], GATE[None] ** 2, 1e3 * amps()[None]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with pytest.raises(InputError, match="--columns"):
        sweeps(path)
    assert sweeps(path, "vgs=dac3,id=ADC1:mA", vds=0.1) == {"a": [UP]}
    with pytest.raises(InputError, match="names 'adc7', and it has only adc0, adc1, dac3"):
        sweeps(path, "vgs=dac3,id=adc7")
    with pytest.raises(InputError, match="name every column"):
        gfetlab.analyze(path, columns="vgs=dac3,id")


def test_classic_netcdf_with_packed_values(tmp_path):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        file.Vds = 0.1
        file.createDimension("Vg", GATE.size)
        file.createVariable("Vg", "d", ["Vg"])[:] = GATE
        current = file.createVariable("Id", "i", ["Vg"])
        current[:], current.scale_factor = 1e10 * amps(), 1e-10
    assert sweeps(tmp_path / "a.nc") == {"a": [UP]}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("buffered", [False, True])
def test_qcodes_database_and_its_export(tmp_path, buffered):
    from qcodes.dataset import Measurement, connect, new_experiment
    from qcodes.parameters import Parameter

    gate, drain = Parameter("dac_ch1", label="Gate voltage", unit="V"), Parameter("vsd", unit="mV")
    current, leak = Parameter("dmm", label="Drain current", unit="A"), Parameter("ig", unit="A")
    kind = {"paramtype": "array" if buffered else "numeric"}
    with closing(connect(path := tmp_path / "lab.db")) as database:
        database.execute("PRAGMA journal_mode = WAL")
        measurement = Measurement(new_experiment("transfer", "A1", conn=database))
        measurement.register_parameter(drain).register_parameter(gate, **kind)
        for each in (current, leak):
            measurement.register_parameter(each, setpoints=(drain, gate), **kind)
        with measurement.run() as saver:
            for vds in DRAIN:
                found = (gate, GATE), (current, amps(vds=vds)), (leak, 1e-11 * GATE)
                saver.add_result((drain, 1e3 * vds), *found)
        saver.dataset.export("netcdf", tmp_path)
        before = sorted(tmp_path.iterdir())
        assert sweeps(path) == {"lab": BOTH_BIASES} and sorted(tmp_path.iterdir()) == before
    assert sweeps(path) == {"lab": BOTH_BIASES}
    assert [*sweeps(next(tmp_path.glob("*.nc"))).values()] == [BOTH_BIASES]


def test_other_databases_and_cut_files_are_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as database:
        database.executescript("CREATE TABLE experiments (x); CREATE VIEW runs AS SELECT 1")
    with pytest.raises(InputError, match="not one of QCoDeS"):
        sweeps(tmp_path / "a.db")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("Id", (10**10,), float, chunks=True)
    with pytest.raises(InputError, match="limit of 64,000,000 values"):
        sweeps(tmp_path / "a.h5")
    savemat(tmp_path / "a.mat", {"Vg": GATE, "Id": amps()})
    for path in (tmp_path / "a.h5", tmp_path / "a.mat"):
        path.write_bytes(path.read_bytes()[:400])
        with pytest.raises(InputError, match="damaged or cut off"):
            sweeps(path)


def mdm(inputs, outputs, blocks):
    head = f"! VERSION = 6.00\nBEGIN_HEADER\n ICCAP_INPUTS\n{inputs}\n ICCAP_OUTPUTS\n{outputs}\n"
    return head + "END_HEADER\n\n" + "".join(f"BEGIN_DB\n{each}END_DB\n\n" for each in blocks)


def test_iccap_curves(tmp_path):
    inputs = (
        "vg V G GROUND SMU1 0.001 LIN 1 -0.4 0.8 31 0.04\nvd V D GROUND SMU2 0.1 LIST 2 2 0.05 0.1"
    )
    blocks = [
        f" ICCAP_VAR vd {v}\n\n #vg id\n" + rows(GATE, amps(vds=v), separator=" ") for v in DRAIN
    ]
    text = mdm(inputs + "\nvs V S GROUND SMU3 0.1 CON 0", "id I D GROUND SMU2 B", blocks)
    assert sweeps(written(tmp_path, text, "a.mdm")) == {"a": BOTH_BIASES}
    with pytest.raises(InputError, match="cut off"):
        sweeps(written(tmp_path, text[:-200], "b.mdm"))


def test_iccap_s_parameters_with_their_dummy(tmp_path):
    frequency = np.geomspace(1e8, 2e10, 60)
    s, gate, pad = 2j * np.pi * frequency, 50e-15, 30e-15

    def block(gm, **dummies):
        y = np.zeros((s.size, 2, 2), complex)
        y[:, 0, 0] = y[:, 1, 1] = s * pad
        if gm:
            y += np.moveaxis([[s * gate, 0 * s], [gm + 0 * s, 1e-3 + 0 * s]], 2, 0)
        return {"S": skrf.network.y2s(y, 50)} | dummies

    def text(matrices):
        names = [
            f"{p}:{n}({i},{j})" for n in matrices for i in (1, 2) for j in (1, 2) for p in "RI"
        ]
        values = np.hstack([each.reshape(-1, 4).copy().view(float) for each in matrices.values()])
        return f" #freq {' '.join(names)}\n" + rows(frequency, *values.T, separator=" ")

    def file(name, blocks):
        return written(
            tmp_path, mdm("freq F LOG 1\nvg V G GROUND SMU1 0.1 LIN 2", "S S G D", blocks), name
        )

    biased = [f" ICCAP_VAR vg {n}\n" + text(block(n * 5e-3)) for n in (1, 2)]
    found = gfetlab.analyze(file("a.mdm", biased), open=file("open.mdm", [text(block(0))]))[
        "devices"
    ]
    expected = [n * 5e-3 / (2 * np.pi * gate) for n in (1, 2)]
    assert [each["name"] for each in found] == ["a vg 1 V", "a vg 2 V"]
    assert [each["rf"]["ft"] for each in found] == pytest.approx(expected, rel=1e-3)
    (together,) = gfetlab.analyze(file("b.mdm", [text(block(5e-3, S_open=block(0)["S"]))]))[
        "devices"
    ]
    assert together["rf"]["ft"] == pytest.approx(expected[0], rel=1e-3)

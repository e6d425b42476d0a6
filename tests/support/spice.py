"""Runs ngspice on an exported card."""

import re
import shutil
import subprocess

import numpy as np
import pytest

from gfetlab.export.circuit import export_model


def run_netlist(folder, card, netlist):
    """The numbers that the netlist prints, by name. It finds the card's model in gfet.lib."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    (folder / "gfet.lib").write_text(export_model(card, "ngspice"), "ascii")
    (folder / "test.cir").write_text(netlist, "ascii")
    run = subprocess.run(
        ["ngspice", "-b", "test.cir"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert run.returncode == 0 and not re.search("error|warning|too small", run.stderr, re.I), (
        run.stderr
    )
    found = {}
    for name, value in re.findall(r"^(\S+) = (\S+)$", run.stdout, re.M):
        found.setdefault(name, []).append(float(value))
    return {name: np.array(values) for name, values in found.items()}


def ngspice(folder, card, circuit, control):
    """The same for the lines of a circuit and of its control section."""
    lines = ["test", ".include gfet.lib", *circuit, ".control", "set numdgt=10", "set sqrnoise"]
    return run_netlist(folder, card, "\n".join([*lines, *control, "quit", ".endc", ".end"]))

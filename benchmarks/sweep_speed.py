"""A transfer curve beside a plain PyMeasure loop, in real time, on one served pair of 2400s."""

import sys
import time
import tomllib
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from protocol import scratch, write
from pymeasure.instruments.keithley import Keithley2400

import gfetlab

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from bench_helpers import served

GATE, DRAIN = np.linspace(-0.4, 0.6, 101), 0.04
STEP = {"procedure": "transfer", "vgs": "-0.4:0.6:0.01", "vds": DRAIN}


def plain_loop(bench):
    """Sets the gate and reads both. It has no ramp, no check and no file."""
    warnings.simplefilter("ignore", FutureWarning)
    link = {"visa_library": "@py", "read_termination": "\n", "write_termination": "\n"}
    gate, drain = (Keithley2400(bench[role]["address"], **link) for role in ("gate", "drain"))
    for smu, level in ((gate, GATE[0]), (drain, DRAIN)):
        smu.write("*RST;:SOUR:FUNC VOLT;:SENS:CURR:PROT 1e-3;:FORM:ELEM CURR;:OUTP ON")
        smu.source_voltage = level
    times = []
    for level in GATE:
        gate.source_voltage = level
        drain.ask(":READ?"), gate.ask(":READ?")
        times.append(time.perf_counter())
    for smu in (gate, drain):
        smu.ask(":SOUR:VOLT 0;:OUTP OFF;*OPC?")
        smu.adapter.close()
    return np.ptp(times)


def main():
    source = {"driver": "keithley2400", "limits": [-1, 1], "slew": 1.0}
    table = {"gate": source | {"current_limit": 1e-5}, "drain": source | {"current_limit": 1e-3}}
    for delay in (0.0, 3e-3):
        simulation = {"simulation": {"card": "sg2018-L23", "link_delay": delay}}
        with (
            scratch() as folder,
            served(folder, write(folder / "bench.toml", table | simulation)) as bench,
            patch("gfetlab.app.run.write_results"),
        ):
            loop = plain_loop(tomllib.loads(bench.read_text(encoding="utf-8")))
            print(
                f"Link delay {delay * 1e3:g} ms: the loop takes {loop:.2f} s, first point to last"
            )
            for name, keys in (("settled", {}), ("fastest", {"rate": "fastest"})):
                recipe = {"step": [STEP | keys]}
                run = gfetlab.run(recipe, bench, folder / name)
                taken = np.ptp(gfetlab.load(run).table(1)["Time (s)"])
                whole, said = gfetlab.status(run).time, gfetlab.dry_run(recipe, bench).seconds
                print(
                    f"  {name}: {taken:.2f} s, {taken / loop:.2f} of the loop; the whole run "
                    f"{whole:.1f} s, where the dry run said {said:.1f} s"
                )


if __name__ == "__main__":
    main()

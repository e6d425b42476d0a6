"""Small runs that a release wrote, for tests that need a run folder and no bench."""

import json
import re
import runpy
import shutil
import sys
from pathlib import Path
from types import ModuleType

import pytest

RELEASE = Path(__file__).parents[1] / "release"
STORED = RELEASE / "format-2"

COMPLETE = {
    "noise": "One device: a transfer curve both ways, an output curve, fixed and adaptive noise",
    "array": "Two dies of three devices, one of them open: a screen, and noise",
    "sparameters": "Three biases, with an open and a short",
    "resonator": "Four resonances, and the RF noise at two of them",
    "time": "A sensor and its control: repeated sweeps through four doses, and a held bias",
    "temperatures": "A transfer curve at 100 K and at 300 K, with a four-probe readout",
    "lengths": "Transfer curves of five channel lengths",
    "own-step": "A transfer curve, and a lab's step",
}
STOPPED = [f"{name}-stopped" for name in COMPLETE if name != "lengths"]

# A fit ends within its own tolerance of the minimum, and where exactly depends on the processor
# and the linear algebra library. That is far less than this part of a value, or of its error.
_OF_A_VALUE, _OF_ITS_ERROR = 1e-3, 0.01
# Errors come from finite differences at that minimum, and so vary more.
_OF_AN_ERROR = 0.01
# These hold sentences, which may be written better.
_PROSE = {"reason", "text", "criterion", "understood", "notes", "fault"}
# An open device gives only the meter's noise, and a fit of that has no one minimum.
_FITS_OF_NOISE = {"rms_error", "model_choice", "alternatives", "warnings"}
# Released numbers that were wrong, as patterns of their places. They must still be there.
CORRECTED = {
    r"\.dose_response\.(reduced_chi_square|parameters\.\w+\.(value|error))$": (
        "The fit's grid was coarser than the data is precise, and so set the values and errors."
    ),
    r"^(noise|array(-stopped)?)\b.*\.(level|exponent|gate_rms|noise$|points\[\d+\]\.error)": (
        "gm came from the few noise biases alone, and was up to twice off. So were the "
        "gate-referred noise, and the gate's own noise that is subtracted. test_mobility_of_runs "
        "has the truth."
    ),
    r"^noise\..*\.(trap_density|hooge|contact_noise)\w*\.(value|error)$": (
        "They are fitted to those levels."
    ),
    r"^(sparameters|resonator)\..*\.peak_gm(_holes|_electrons)?$": (
        "The slope held what the wiring took of the drain voltage."
    ),
    r"\.parameters\.(mass|mass_ratio|strain)\.error$": "They left out the gate source's offset.",
    r"^array\.devices\[4\]\.sweeps\[0\]\.peak_gm_holes": "It is the noise of an open device.",
    r"^lengths\..*\.(parameters\.|score$|rms_error$)|^lengths\[": (
        "The quick screen was fitted with the careful sweep, and made errors up to 36 times as "
        "large. test_mobility_of_runs has the truth."
    ),
    r"^time\[\d\]\.dirac_point": "It was the quick screen's, where a later sweep is surer.",
    r"^lengths\.transfer_length\.\w+\.overdrive$": "The two sides were read at unequal ones.",
}
# These came only from a fault that is named above. A warning's place ends in its topic.
WITHDRAWN = (
    r"^lengths\b.*\.(drift|sweeps\[0\]\.rms_error)$",
    r"^array\.devices\[[25]\]\.warnings\.source noise$",
)


def copy_of(name, folder):
    """Copies a stored run to `folder / name`, where it may be changed, and returns that."""
    return Path(shutil.copytree(STORED / name, Path(folder) / name))


def released_json(name):
    """What the release's `analyze --json` printed for that run, to eight digits."""
    return json.loads((STORED / f"{name}.json").read_text("utf-8"))


def load_released_step(monkeypatch):
    """Imports the module of the step in the `own-step` runs, for the length of one test."""
    module = ModuleType("released_steps")
    source = RELEASE / "samples" / "examples" / "step.py.txt"
    vars(module).update(runpy.run_path(str(source), run_name=module.__name__))
    monkeypatch.setitem(sys.modules, module.__name__, module)
    return module


def differences(released, now, place="", error=None):
    """Says where `now` lacks a released value, or has another. It may have more of its own.

    `place` begins with the run's name, by which a correction may be kept to one run.
    """
    key = place.rpartition(".")[2].partition("[")[0]
    if key in _PROSE and released:
        if not now:
            yield f"{place} is empty"
    elif key == "warnings" and isinstance(now, list):
        gone = _topics(released) - _topics(now)
        if missing := {topic for topic in gone if not _is_withdrawn(f"{place}.{topic}")}:
            yield f"{place} lacks {sorted(missing)}"
    elif isinstance(released, dict) and isinstance(now, dict):
        for name, value in released.items():
            if name not in now:
                yield f"{place}.{name} is missing"
            elif released.get("status") != "open" or name not in _FITS_OF_NOISE:
                its_error = released.get("error" if name == "value" else f"{name}_error")
                yield from differences(value, now[name], f"{place}.{name}", its_error)
    elif isinstance(released, list) and isinstance(now, list) and len(released) == len(now):
        for index, pair in enumerate(zip(released, now, strict=True)):
            yield from differences(*pair, f"{place}[{index}]")
    elif now is None and _is_withdrawn(place):
        return
    elif any(re.search(pattern, place) for pattern in CORRECTED):
        if released is not None and now is None:
            yield f"{place} was {released!r}, and is unknown"
    elif now != _with_tolerance(released, key, error):
        yield f"{place} was {released!r:.200}, and is {now!r:.200}"


def _is_withdrawn(place):
    return any(re.search(pattern, place) for pattern in WITHDRAWN)


def _topics(warnings):
    """A file's own warnings are plain sentences, and have no topic."""
    return {warning["topic"] if isinstance(warning, dict) else "any" for warning in warnings}


def _with_tolerance(released, key, error):
    if not isinstance(released, float):
        return released
    if key.endswith(("error", "errors")):
        return pytest.approx(released, rel=_OF_AN_ERROR, abs=0)
    return pytest.approx(released, rel=_OF_A_VALUE, abs=_OF_ITS_ERROR * (error or 0))

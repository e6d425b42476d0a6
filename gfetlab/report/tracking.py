"""The shifts at the marks and the response to doses, for the report and the terminal."""

from collections.abc import Iterator
from typing import Any

from gfetlab.analysis.tracking.doses import DETECTION_SIGMAS, LEAST_DOSES
from gfetlab.analysis.tracking.marks import Dose, Mark
from gfetlab.analysis.tracking.response import RESPONSE_SIGMAS
from gfetlab.basics.quantities import format_duration, format_quantity
from gfetlab.basics.shown import with_error

from .html import Block, Heading, Rows, Text

TITLE = "Against time"
_METHOD = (
    "Each shift has the drift taken out. Its error is one sigma, with the 1/f noise and the "
    f"drift's uncertainty in it. A response is a shift of over {RESPONSE_SIGMAS} errors."
)
_MOST_GAPS = 6
Summary = dict[str, Any]


def _scale(track: Summary) -> tuple[float, str]:
    return (1e3, "mV") if track["unit"] else (100.0, "%")


def _labels(summary: Summary) -> list[str]:
    def dose(mark: Summary) -> Dose | None:
        return Dose(mark["dose"], mark["dose_unit"]) if "dose" in mark else None

    return [Mark(each["time"], each["text"], dose(each)).label for each in summary["marks"]]


def _shift_text(shift: Summary, scale: float) -> str:
    known = shift["value"] is not None
    return with_error(scale * shift["value"], scale * shift["error"]) if known else "unknown"


def _dose_rows(found: Summary, scale: float, unit: str) -> Iterator[tuple[str, str, str]]:
    def in_doses(value: float, error: float) -> str:
        if found["dose_unit"] == "ppm":
            return f"{with_error(value, error)} ppm"
        number, shown = format_quantity(value, found["dose_unit"], 6).split()
        return f"{with_error(float(number), error * float(number) / value)} {shown}"

    texts = {
        "detection_limit": (f"Detection limit ({DETECTION_SIGMAS} sigma)", in_doses),
        "half_dose": ("Half-response dose K", in_doses),
        "saturation": ("Saturation", lambda v, e: f"{with_error(scale * v, scale * e)} {unit}"),
        "hill_exponent": ("Hill exponent", with_error),
        "sensitivity": (
            "Sensitivity",
            lambda v, e: f"{with_error(scale * v, scale * e)} {unit}/decade",
        ),
    }
    for name, (label, text) in texts.items():
        each = found["parameters"][name]
        value = "unknown" if each["value"] is None else text(each["value"], each["error"])
        yield label, value, each["reason"] or ""


def _track_blocks(summary: Summary, title: str, track: Summary) -> Iterator[Block]:
    scale, unit = _scale(track)
    what = "Change of current" if track["quantity"] == "relative_current" else "Dirac shift"
    yield Heading(f"{what}: {title}")
    if track["controls"]:
        yield Text(f"Minus the controls: {', '.join(track['controls'])}.", quiet=True)
    elif summary["controls"]:
        yield Text("No control was measured at the same time, so none is subtracted.")
    rows = [
        (label, format_duration(mark["time"]), _shift_text(s, scale), s["reason"] or "a response")
        for label, mark, s in zip(_labels(summary), summary["marks"], track["shifts"], strict=True)
    ]
    yield Rows(("Mark", "Time", f"Shift ({unit})", "Verdict"), rows)
    if "dose_response" in track:
        rows_of_doses = list(_dose_rows(track["dose_response"], scale, unit))
        yield Rows(("Dose response", "Value", "Note"), rows_of_doses)


def tracking_blocks(summary: Summary) -> Iterator[Block]:
    """From `summarise_tracking`: the mean of the devices where there is one, or else each."""
    devices, controls = summary["devices"], summary["controls"]
    every = [track for own in devices.values() for track in own]
    if gaps := next((track["gaps"] for track in every if track["gaps"]), None):
        times = ", ".join(map(format_duration, gaps[:_MOST_GAPS])) + " ..." * (
            len(gaps) > _MOST_GAPS
        )
        yield Text(f"The record has gaps, and goes on at {times}.")
    if not summary["marks"]:
        yield Text("There are no marks, so no shifts were worked out.", quiet=True)
        return
    leading = [(track["track"], track) for track in summary["mean"]] or [
        (f"{name}, " * (len(devices) > 1) + track["track"], track)
        for name in [each for each in devices if each not in controls] or devices
        for track in devices[name]
    ]
    # A track that no mark falls in, such as another step's, has nothing to say.
    reached = [pair for pair in leading if any(s["value"] is not None for s in pair[1]["shifts"])]
    for title, track in reached or leading[:1]:
        yield from _track_blocks(summary, title, track)
    yield Text(_METHOD, quiet=True)
    dosed = any("dose" in mark for mark in summary["marks"])
    if dosed and not any("dose_response" in track for track in every):
        yield Text(f"A dose response needs shifts at {LEAST_DOSES} different doses.", quiet=True)


def device_blocks(summary: Summary) -> Iterator[Block]:
    """Each device's shifts, where `tracking_blocks` gives only their mean."""
    if summary["mean"] and summary["marks"]:
        yield Heading("Each device's shifts")
        rows = [
            (
                name + " (control)" * (name in summary["controls"]),
                f"{track['track']} ({_scale(track)[1]})",
                *(_shift_text(s, _scale(track)[0]) + " *" * s["response"] for s in track["shifts"]),
            )
            for name, own in summary["devices"].items()
            for track in own
        ]
        yield Rows(("Device", "Track", *_labels(summary)), rows)
        yield Text("* A response.", quiet=True)

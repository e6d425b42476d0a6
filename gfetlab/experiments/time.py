"""Against time: what each mark did to each device, and the response to doses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from gfetlab.analysis.tracking.doses import DETECTION_SIGMAS, LEAST_DOSES, DoseResponse
from gfetlab.analysis.tracking.marks import Mark, dose_unit
from gfetlab.analysis.tracking.response import RESPONSE_SIGMAS, SensorResponse, Shift, Tracking
from gfetlab.analysis.tracking.tracks import UNITS, Track
from gfetlab.basics.quantities import format_duration, prefix_for
from gfetlab.blocks import Block, Detail, Figure, Heading, Rows, Text
from gfetlab.charts.tracking import charts_of
from gfetlab.results.estimate import Estimate
from gfetlab.results.formatting import VALUE_HEADINGS, Json, value_rows
from gfetlab.results.quantity import Quantity

from .experiment import Result

_METHOD = (
    "Each shift has the drift taken out. Its error is one sigma, with the 1/f noise and the "
    f"drift's uncertainty in it. A response is a shift of over {RESPONSE_SIGMAS} errors."
)
_UNTIMED = (
    "Each shift is a plain difference of two files' Dirac points, and its error is theirs. Drift "
    "cannot be taken out, so it counts as a shift unless a control device has it too."
)
_MOST_GAPS = 6


def shift_quantity(track: Track) -> Quantity:
    """A Dirac shift; or without a transfer curve to refer it to, a relative change of current."""
    if UNITS[track.quantity]:
        return Quantity("shift", "Dirac shift", "V", ("mV", 1e3))
    return Quantity("current_change", "Change of current", "", ("%", 100.0))


def _estimate(shift: Shift) -> Estimate:
    return Estimate(shift.value, shift.error, shift.reason)


def _dose_values(found: DoseResponse, shift: Quantity, unit: str) -> dict[Quantity, Estimate]:
    assert shift.shown is not None
    per_decade = f"{shift.shown[0]}/decade", shift.shown[1]
    doses = ("ppm", 1.0) if unit == "ppm" else prefix_for(found.doses[found.doses > 0].min(), unit)
    limit = f"Detection limit ({DETECTION_SIGMAS} sigma)"
    quantities = (
        Quantity("detection_limit", limit, unit, doses, headline=True),
        Quantity("half_dose", "Half-response dose K", unit, doses),
        Quantity("saturation", "Saturation", shift.unit, shift.shown),
        Quantity("hill_exponent", "Hill exponent"),
        Quantity("sensitivity", "Sensitivity", shift.unit, per_decade, headline=True),
    )
    return {quantity: found.parameters[quantity.key] for quantity in quantities}


def _kinetic_values(response: SensorResponse, unit: str) -> dict[Quantity, Estimate]:
    if not (found := response.kinetics):
        return {}
    constant = found["dissociation_constant"].value
    doses = ("ppm", 1.0) if unit == "ppm" else prefix_for(constant or 1.0, unit)
    per_dose = f"1/({unit} s)"
    quantities = (
        Quantity("kon", "Association rate kon", per_dose, (per_dose, 1.0)),
        Quantity("koff", "Dissociation rate koff", "1/s", ("1/s", 1.0)),
        Quantity("dissociation_constant", "koff/kon", unit, doses),
    )
    return {quantity: found[quantity.key] for quantity in quantities}


def _has_a_shift(response: SensorResponse) -> bool:
    """A track that no mark falls in, such as another step's, has nothing to say."""
    return any(shift.value is not None for shift in response.shifts)


def _device_values(
    own: Sequence[SensorResponse], marks: Sequence[Mark]
) -> dict[Quantity, Estimate]:
    """The shift at each mark, from the first of the device's tracks that has one."""
    values = {}
    for response in reversed([each for each in own if _has_a_shift(each)]):
        kind = shift_quantity(response.track)
        for shift, mark in zip(response.shifts, marks, strict=True):
            key, label = f"{kind.key}_{shift.mark + 1}", f"{kind.label} at {mark.label}"
            quantity = replace(kind, key=key, label=label, minor=mark is not marks[-1])
            if shift.value is not None or quantity not in values:
                values[quantity] = _estimate(shift)
        if response.doses:
            values |= _dose_values(response.doses, kind, dose_unit(marks))
        values |= _kinetic_values(response, dose_unit(marks))
    return values


def _track_blocks(found: Tracking, title: str, response: SensorResponse) -> Iterator[Block]:
    kind = shift_quantity(response.track)
    yield Heading(f"{kind.label}: {title}")
    if response.controls:
        yield Text(f"Minus the controls: {', '.join(response.controls)}.", quiet=True)
    elif found.controls:
        yield Text("No control was measured at the same time, so none is subtracted.")
    sizes = [shift.value for shift in response.shifts]
    rows = [
        (
            mark.label,
            format_duration(mark.time) if found.timed else "-",
            kind.number_text(_estimate(shift), sizes),
            shift.reason or "a response",
        )
        for mark, shift in zip(found.marks, response.shifts, strict=True)
    ]
    yield Rows(("Mark", "Time", f"Shift ({kind.units_for(sizes)[0]})", "Verdict"), rows)
    if response.disturbed:
        yield Text("Each mark jolts the signal for a moment. That is not counted in its shift.")
    if response.doses:
        values = _dose_values(response.doses, kind, dose_unit(found.marks))
        yield Rows(("Dose response", *VALUE_HEADINGS[1:]), value_rows(values), notes_last=True)
    if values := _kinetic_values(response, dose_unit(found.marks)):
        yield Rows(("Binding", *VALUE_HEADINGS[1:]), value_rows(values), notes_last=True)


def leading_responses(found: Tracking) -> list[tuple[str, SensorResponse]]:
    """The mean of the devices where there is one, or else each device, with their titles."""
    names = {id(response): name for name, own in found.devices.items() for response in own}
    titled = []
    for response in found.leading:
        name = names.get(id(response)) if len(found.devices) > 1 else None
        titled.append((", ".join(filter(None, [name, response.track.label])), response))
    return [pair for pair in titled if _has_a_shift(pair[1])] or titled[:1]


def _blocks(found: Tracking) -> Iterator[Block]:
    every = [response for own in found.devices.values() for response in own]
    if gaps := next((each.track.restarts for each in every if each.track.restarts), None):
        times = [format_duration(each) for each in gaps[:_MOST_GAPS]]
        more = " ..." if len(gaps) > _MOST_GAPS else "."
        yield Text(f"The record has gaps, and goes on at {', '.join(times)}{more}")
    if not found.marks:
        yield Text("There are no marks, so no shifts were worked out.", quiet=True)
        return
    for title, response in leading_responses(found):
        yield from _track_blocks(found, title, response)
    yield Text(_METHOD if found.timed else _UNTIMED, quiet=True)
    if any(mark.dose for mark in found.marks) and not any(each.doses for each in every):
        yield Text(f"A dose response needs shifts at {LEAST_DOSES} different doses.", quiet=True)


def _each_device(found: Tracking) -> Iterator[Block]:
    """Each device's shifts, where the tables before give only their mean."""
    rows = []
    for name, own in found.devices.items():
        for response in own:
            kind, sizes = shift_quantity(response.track), [s.value for s in response.shifts]
            cells = [
                kind.number_text(_estimate(shift), sizes) + (" *" if shift.response else "")
                for shift in response.shifts
            ]
            device = f"{name} (control)" if name in found.controls else name
            rows.append((device, f"{response.track.label} ({kind.units_for(sizes)[0]})", *cells))
    yield Heading("Each device's shifts")
    yield Rows(("Device", "Track", *(mark.label for mark in found.marks)), rows)
    yield Text("* A response.", quiet=True)


def _response_json(response: SensorResponse, marks: Sequence[Mark]) -> Json:
    track, doses = response.track, response.doses
    found: Json = {
        "track": track.label,
        "quantity": track.quantity,
        "unit": UNITS[track.quantity],
        "controls": list(response.controls),
        "gaps": list(track.restarts),
        "shifts": [vars(shift) for shift in response.shifts],
    }
    if doses is not None:
        found["dose_response"] = {
            "dose_unit": dose_unit(marks),
            "doses": doses.doses.tolist(),
            "responses": doses.responses.tolist(),
            "errors": doses.errors.tolist(),
            "reduced_chi_square": doses.reduced_chi_square,
            "parameters": {name: vars(each) for name, each in doses.parameters.items()},
        }
    if response.kinetics:
        found["kinetics"] = {name: vars(each) for name, each in response.kinetics.items()}
    return found


def tracking_json(found: Tracking) -> Json:
    return {
        "marks": [mark.as_table() for mark in found.marks],
        "controls": list(found.controls),
        "mean": [_response_json(each, found.marks) for each in found.mean],
        "devices": {
            name: [_response_json(each, found.marks) for each in own]
            for name, own in found.devices.items()
        },
    }


def tracking_result(found: Tracking, notes: Sequence[str] | None = None) -> Result:
    """`notes` say how files were put on one clock. A run has its own clock, and no notes."""
    json = tracking_json(found)
    blocks: list[Block] = [*(Text(note, quiet=True) for note in notes or ()), *_blocks(found)]
    if notes is not None:
        json["notes"] = list(notes)
        if not found.marks:
            blocks.append(Text("State them as in --mark 10min,10nM.", quiet=True))
    blocks += (
        Figure(name, [draw(found)], about) for name, (about, draw) in charts_of(found).items()
    )
    if found.mean and found.marks:
        blocks.append(Detail(list(_each_device(found))))
    return Result(
        title="Against time" if found.timed else "From file to file",
        blocks=blocks,
        json={"tracking": json},
        findings=[found],
        by_device={name: _device_values(own, found.marks) for name, own in found.devices.items()},
    )

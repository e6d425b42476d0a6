"""The voltages that a recipe will apply, against time: the picture of its sweep."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.basics.quantities import format_quantity
from gfetlab.charts.chart import Axis, Chart, Page, Series
from gfetlab.charts.scales import palette
from gfetlab.setup.bench import Bench
from gfetlab.setup.device import Device
from gfetlab.setup.plan import Plan, StepPlan

from .wording import step_title

_MOST_POINTS, _MOST_SYMBOLS = 2000, 250


@dataclass(frozen=True, eq=False)
class Course:
    """One step on the first device. Each point is at the time when it ends."""

    title: str
    time: Array
    vgs: Array
    vds: Array
    from_dirac_point: bool


def _course(number: int, plan: StepPlan, start: float) -> Course:
    stride = 1 + len(plan.points) // _MOST_POINTS
    levels = [point.levels for point in plan.points[::stride]]
    return Course(
        f"{number}: {step_title(plan.step.as_table())}" if number else "Screen",
        start + np.cumsum(plan.seconds)[::stride],
        np.array([each["gate"] for each in levels]),
        np.array([each["drain"] for each in levels]),
        plan.step.relative_to != "zero",
    )


def courses_of(plan: Plan) -> dict[int, Course]:
    found, start = {}, 0.0
    for number, own in plan.visits[0][1].items():
        found[number] = _course(number, own, start)
        start += sum(own.seconds)
    return found


def compliance_cautions(courses: Mapping[int, Course], device: Device, bench: Bench) -> list[str]:
    """Warn if the device's model card expects more current than the drain's limit lets through."""
    card, limit = device.expected_card(), bench.drain.current_limit
    absolute = [each for each in courses.values() if not each.from_dirac_point]
    if card is None or isinstance(limit, str) or not absolute:
        return []
    points = (card.operating_point(each.vgs, each.vds).current for each in absolute)
    if (most := max(float(np.abs(each).max()) for each in points)) <= limit:
        return []
    expected, allowed = (format_quantity(each, "A", 2) for each in (most, limit))
    return [f"The model card expects up to {expected}, above the drain's limit of {allowed}."]


def course_page(courses: Mapping[int, Course]) -> Page:
    end = max((each.time[-1] for each in courses.values()), default=0.0)
    unit, seconds = next(u for u in (("h", 3600), ("min", 60), ("s", 0)) if end >= 3 * u[1])
    charts = []
    for title, name in (("Gate voltage", "vgs"), ("Drain voltage", "vds")):
        series = []
        for course, colour in zip(courses.values(), palette(len(courses)), strict=True):
            x, y = course.time / (seconds or 1), getattr(course, name)
            relative = course.from_dirac_point and name == "vgs"
            label = f"{course.title}, from the Dirac point" if relative else course.title
            series.append(Series(x, y, colour, label, stroke="thin"))
            if x.size <= _MOST_SYMBOLS:
                series.append(Series(x, y, colour, label, "circle"))
        time = Axis("Bench time", unit, span=(0.0, end / (seconds or 1)))
        empty = "Correct the recipe to see its voltages."
        charts.append(Chart(title, time, Axis(name.capitalize(), "V"), series, empty=empty))
    return [charts]

"""The voltages that a recipe will apply, against time: the picture of its sweep."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gfetlab.basics.arrays import Array
from gfetlab.charts.chart import Axis, Chart, Page, Series
from gfetlab.charts.scales import palette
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

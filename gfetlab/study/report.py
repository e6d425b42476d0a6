"""A study as one HTML page."""

from collections.abc import Sequence

from gfetlab.basics.parallel import OnProgress
from gfetlab.blocks import Section
from gfetlab.report.html import page

from .files import jobs_for
from .outline import device_outline, outline
from .source import Source
from .study import Study


def _title(simulated: bool) -> str:
    return "gfetlab report (simulated)" if simulated else "gfetlab report"


def render(
    study: Study,
    first: Sequence[Section] = (),
    jobs: int | None = 1,
    on_progress: OnProgress | None = None,
) -> str:
    """`first` stands before the study's own sections. `jobs` None uses the cores if that pays."""
    whole = outline(study, drawn=True)
    sections = [*first, *whole.sections]
    worthwhile = jobs_for(len(sections))
    jobs = worthwhile if jobs is None else min(jobs, worthwhile)
    return page(_title(study.simulated), whole.top, sections, jobs, on_progress)


def render_device(source: Source, index: int) -> str:
    own = device_outline(source, index)
    return page(_title(source.simulated), own.top, own.sections)

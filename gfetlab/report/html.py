"""A page of sections as one HTML file that needs nothing else. All text is escaped."""

import base64
from collections.abc import Iterable, Iterator, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined

from gfetlab.basics.parallel import OnProgress, ordered_map
from gfetlab.blocks import Block, Figure, Picture, Section, in_full
from gfetlab.charts.chart import Chart
from gfetlab.charts.scales import with_minus
from gfetlab.storage.layout import folder_name

# With more sections, the list of contents leaves out their headings.
_SECTIONS_IN_DETAIL = 8


def _base_64(content: bytes) -> str:
    return base64.b64encode(content).decode("ascii")


def pictures(charts: Iterable[Chart]) -> list[Picture]:
    """A small chart joins the one before it."""
    # Here, since matplotlib is slow to import and the terminal shows no pictures.
    from gfetlab.charts import render

    stacks: list[list[Chart]] = []
    for chart in (each for each in charts if not each.blank):
        if not (chart.small and stacks):
            stacks.append([])
        stacks[-1].append(chart)
    return [
        Picture(
            stack[0].title,
            " ".join(chart.caption for chart in stack).strip(),
            _base_64(render.picture(render.figure(stack), "svg")),
            _base_64(render.table(stack)),
        )
        for stack in stacks
    ]


def _as_pictures(blocks: Iterable[Block]) -> Iterator[Block]:
    for block in in_full(blocks):
        if not isinstance(block, Figure):
            yield block
        elif block.reported:
            yield from pictures(block.charts)


def _drawn(section: Section) -> Section:
    return Section(section.title, list(_as_pictures(section.blocks)))


def page(
    title: str,
    top: Iterable[Block],
    sections: Sequence[Section],
    jobs: int = 1,
    on_progress: OnProgress | None = None,
) -> str:
    """`top` stands under the title, before the list of contents and the sections."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["file_name"] = folder_name
    environment.filters["with_minus"] = with_minus
    environment.filters["base_64"] = _base_64
    return environment.get_template("report.html").render(
        title=title,
        top=list(_as_pictures(top)),
        sections=ordered_map(_drawn, sections, jobs, on_progress),
        detailed=len(sections) <= _SECTIONS_IN_DETAIL,
    )

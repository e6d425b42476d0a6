"""A page of sections as one HTML file that needs nothing else. All text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from jinja2 import Environment, PackageLoader, StrictUndefined

from gfetlab.charts.chart import Chart
from gfetlab.charts.scales import with_minus
from gfetlab.storage.layout import folder_name

# With more sections, the list of contents leaves out their headings.
_SECTIONS_IN_DETAIL = 8


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    text: str
    quiet: bool = False


@dataclass(frozen=True)
class Banner:
    """What the reader must not miss. A calm one informs, and does not warn."""

    title: str
    text: str
    calm: bool = False


@dataclass(frozen=True)
class Rows:
    """A table. One without rows is left out."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False
    """Whether its cells are sentences, which may be wrapped."""

    def without_empty_columns(self) -> "Rows":
        columns = [c for c in zip_longest(self.headings, *self.rows, fillvalue="") if any(c[1:])]
        headings, *rows = list(zip(*columns, strict=True)) or [()]
        return replace(self, headings=headings if self.headings else (), rows=rows)


@dataclass(frozen=True)
class Picture:
    """A plot that has been drawn: small, and fit to send between processes."""

    title: str
    caption: str
    svg: str
    csv: str
    """Both in base 64."""


Block = Heading | Text | Banner | Rows | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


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
            base64.b64encode(render.picture(render.figure(stack), "svg")).decode("ascii"),
            base64.b64encode(render.table(stack)).decode("ascii"),
        )
        for stack in stacks
    ]


def page(title: str, top: Iterable[Block], sections: Sequence[Section]) -> str:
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
    return environment.get_template("report.html").render(
        title=title,
        top=top,
        sections=sections,
        detailed=len(sections) <= _SECTIONS_IN_DETAIL,
    )

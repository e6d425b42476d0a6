"""A page of sections as one HTML file that needs nothing else. All text is escaped."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined

from .style import Plot

_DOTS_PER_INCH = 130
_SECTIONS_WITHOUT_CONTENTS = 3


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


@dataclass(frozen=True)
class Picture:
    """A plot that has been drawn: small, and fit to send between processes."""

    title: str
    caption: str
    png: str


Block = Heading | Text | Banner | Rows | Picture


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def picture(plot: Plot) -> Picture:
    image = io.BytesIO()
    plot.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Picture(plot.title, plot.caption, base64.b64encode(image.getvalue()).decode("ascii"))


def page(title: str, top: Iterable[Block], sections: Sequence[Section]) -> str:
    """`top` stands under the title, before the list of contents and the sections."""
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html").render(
        title=title,
        top=top,
        sections=sections,
        contents=len(sections) > _SECTIONS_WITHOUT_CONTENTS,
    )

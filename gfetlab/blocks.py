"""What is said of a result, as plain data. The terminal, the report and the window lay it out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest

from gfetlab.charts.chart import Chart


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
    """A table of texts. One without rows is left out."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    prose: bool = False
    """Whether its cells are sentences, which may be wrapped."""
    abridgeable: bool = False
    """Whether a terminal may leave out the middle of a long one."""
    notes_last: bool = False
    """Whether its last column holds notes, which a narrow page sets beneath it."""
    naming: int = 1
    """So many of its first columns name a row. A terminal repeats them if it splits the table."""

    def without_empty_columns(self) -> "Rows":
        columns = [c for c in zip_longest(self.headings, *self.rows, fillvalue="") if any(c[1:])]
        headings, *rows = list(zip(*columns, strict=True)) or [()]
        return replace(self, headings=headings if self.headings else (), rows=rows)

    def footnoted(self) -> tuple["Rows", list[str]]:
        """The table with a number in place of each note of several words, and those notes."""
        if not self.notes_last:
            return self, []
        notes = dict.fromkeys(row[-1] for row in self.rows if " " in row[-1])
        marks = {note: f"({number})" for number, note in enumerate(notes, start=1)}
        rows = [[*row[:-1], marks.get(row[-1], row[-1])] for row in self.rows]
        listed = [f"{mark} {note}" for note, mark in marks.items()]
        return replace(self, headings=[*self.headings[:-1], ""], rows=rows), listed


@dataclass(frozen=True)
class Figure:
    """Charts under a name, by which `plot` and the window offer them. A report draws them."""

    name: str
    charts: Sequence[Chart]
    about: str = ""
    """What it shows. By default that is its first chart's title."""
    reported: bool = True
    """False for one that is drawn only when it is asked for."""
    overlays: bool = False
    """Whether those of several devices or conditions may share one pair of axes."""

    @property
    def description(self) -> str:
        return self.about or self.charts[0].title

    @property
    def blank(self) -> bool:
        return all(chart.blank for chart in self.charts)


@dataclass(frozen=True)
class Picture:
    """A plot that has been drawn: small, and fit to send between processes."""

    title: str
    caption: str
    svg: str
    csv: str
    """Both in base 64."""


@dataclass(frozen=True)
class Download:
    """A CSV file that a report holds, behind a link."""

    name: str
    content: bytes


@dataclass(frozen=True)
class Detail:
    """Blocks that the terminal leaves to the report."""

    blocks: Sequence["Block"]


Block = Heading | Text | Banner | Rows | Figure | Picture | Download | Detail


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    printed: bool = True
    """False for one that the terminal leaves to the report."""


def in_full(blocks: Iterable[Block]) -> Iterator[Block]:
    """Yield the blocks, with each `Detail` replaced by what it holds."""
    for block in blocks:
        if isinstance(block, Detail):
            yield from in_full(block.blocks)
        else:
            yield block


def figures_in(blocks: Iterable[Block]) -> list[Figure]:
    """List the figures that have something to show."""
    return [block for block in in_full(blocks) if isinstance(block, Figure) and not block.blank]


def with_figures(blocks: Iterable[Block], change: Callable[[Figure], Figure]) -> list[Block]:
    """The same blocks, with each figure changed."""

    def changed(block: Block) -> Block:
        if isinstance(block, Detail):
            return Detail(with_figures(block.blocks, change))
        return change(block) if isinstance(block, Figure) else block

    return [changed(block) for block in blocks]

"""The report's blocks in the little HTML that Qt understands. All text is escaped."""

from collections.abc import Iterable, Iterator, Sequence
from html import escape
from itertools import takewhile

from gfetlab.blocks import Banner, Block, Figure, Heading, Rows, Text, in_full
from gfetlab.charts.chart import BAND, STRIP

from .wording import for_the_window, unbroken


def _cells(tag: str, cells: Sequence[str]) -> str:
    return "".join(f'<{tag} align="left">{escape(unbroken(cell))}</{tag}>' for cell in cells)


def _html(block: Block) -> str:
    match block:
        case Heading(text):
            return f"<h3>{escape(text)}</h3>"
        case Text(text, quiet) if text:
            style = ' style="color: #52606d"' if quiet else ""
            return (
                f"<p{style}>{escape(unbroken(for_the_window(text))).replace(chr(10), '<br>')}</p>"
            )
        case Banner(title, text, calm):
            cell = f'<td bgcolor="{STRIP if calm else BAND}"><b>{escape(title)}.</b> '
            cell += escape(unbroken(for_the_window(text)))
            return f'<p><table width="100%" cellpadding="7"><tr>{cell}</td></tr></table></p>'
        case Rows(rows=rows) if rows:
            noted, notes = block.footnoted()
            shown = noted.without_empty_columns()
            headings, rows = shown.headings, shown.rows
            lines = [f"<tr>{_cells('th', headings)}</tr>"] if headings else []
            for number, row in enumerate(rows):
                shade = f' bgcolor="{STRIP}"' if number % 2 == 0 else ""
                lines.append(f"<tr{shade}>{_cells('td', row)}</tr>")
            table = '<table width="100%" cellspacing="0" cellpadding="4">'
            return f"<p>{table}{''.join(lines)}</table></p>" + _html(Text("\n".join(notes), True))
    return ""


def _with_content(blocks: Sequence[Block]) -> Iterator[Block]:
    """Figures have a page of their own, so a heading that stands only over them is dropped."""
    for number, block in enumerate(blocks):
        under = list(takewhile(lambda each: not isinstance(each, Heading), blocks[number + 1 :]))
        only_figures = under and all(isinstance(each, Figure) for each in under)
        if not (isinstance(block, Heading) and only_figures):
            yield block


def text_page(blocks: Iterable[Block]) -> str:
    return "".join(map(_html, _with_content(list(in_full(blocks)))))

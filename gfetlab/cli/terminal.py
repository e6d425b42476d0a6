"""What the commands print. Users' text is never read as Rich markup."""

import sys
from collections.abc import Iterable, Sequence

from rich.console import Console

from gfetlab.blocks import Banner, Block, Heading, Rows, Text

from .layout import table_lines, wrapped

_ROWS_AT_EACH_END = 6


def console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, style: str | None = None) -> None:
    console().print(wrapped(text, sys.stdout), style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], naming: int = 1) -> None:
    """Print a table. Without headings, it is a list of facts."""
    screen = console()
    screen.print("\n".join(table_lines(headings, list(rows), screen.width, naming)), soft_wrap=True)


def _print_rows(block: Rows) -> None:
    table, notes = block.footnoted()
    rows, kept = table.rows, _ROWS_AT_EACH_END
    if table.abridgeable and len(rows) > 2 * kept + 1:
        rows = [*rows[:kept], ["..."], *rows[-kept:]]
    print_table(table.headings, rows, table.naming)
    for note in notes:
        say(note, "dim")
    say("")


def print_blocks(blocks: Iterable[Block]) -> None:
    """A heading waits for something that can be printed under it."""
    heading = ""
    for block in blocks:
        if isinstance(block, Heading):
            heading = block.text
            continue
        if heading and (
            isinstance(block, Text | Banner) or (isinstance(block, Rows) and block.rows)
        ):
            say(f"\n{heading}", "bold")
            heading = ""
        match block:
            case Text(text, quiet) if text:
                say(text, "dim" if quiet else None)
            case Banner(title, text, calm):
                say(f"{title}: {text}", None if calm else "yellow")
            case Rows(rows=rows) if rows:
                _print_rows(block)

"""The installed manual as one HTML page, in which a browser can search."""

import base64
import re
from html import escape
from importlib.resources import files
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt
from markdown_it.token import Token

from gfetlab.basics.durable import write_whole

_CONTENTS = "index"
_LINK = re.compile(r"(?:([\w-]+)\.md)?(?:#([\w-]+))?")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1f2933; margin: 0 2rem 4rem 17rem;
       max-width: 56rem; }
nav { position: fixed; inset: 0 auto 0 0; width: 14rem; padding: 1rem; overflow-y: auto;
      background: #f3f5f7; font-size: 14px; }
nav a { display: block; text-decoration: none; padding: .1rem 0; } a { color: #0b6bb0; }
h1 { border-bottom: 2px solid #0b6bb0; padding-top: 2rem; } img { max-width: 100%; }
table { border-collapse: collapse; } pre { background: #f3f5f7; padding: .7rem; overflow-x: auto; }
th, td { text-align: left; vertical-align: top; padding: .25rem .8rem .25rem 0;
         border-bottom: 1px solid #d3d9e0; }
"""


def _anchor(page: str, heading: str = "") -> str:
    slug = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"{page}--{slug}" if slug else page


def _text(page: str) -> str:
    return files("gfetlab.docs").joinpath(f"{page}.md").read_text("utf-8")


def _relink(token: Token, page: str) -> None:
    """Make a link lead within the one page, and put a picture into it."""
    if token.type == "image":
        content = files("gfetlab.docs").joinpath(str(token.attrs["src"])).read_bytes()
        token.attrs["src"] = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    elif token.type == "link_open" and (found := _LINK.fullmatch(str(token.attrs["href"]))):
        token.attrs["href"] = f"#{_anchor(found[1] or page, found[2] or '')}"


def _section(page: str) -> str:
    markdown = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens = markdown.parse(_text(page))
    for token, following in pairwise(tokens):
        if token.type == "heading_open":
            token.attrs["id"] = _anchor(page, following.content)
        for child in following.children or ():
            _relink(child, page)
    html = markdown.renderer.render(tokens, markdown.options, {})
    return f'<section id="{_anchor(page)}">{html}</section>'


def write_manual(folder: Path) -> Path:
    """Write the pages into this folder as one file, in the order of the table of contents."""
    listed = re.findall(r"\]\(([\w-]+)\.md\)", _text(_CONTENTS))
    pages = list(dict.fromkeys([_CONTENTS, *listed]))
    titles = (_text(page).partition("\n")[0].lstrip("# ") for page in pages)
    links = (f'<a href="#{p}">{escape(t)}</a>' for p, t in zip(pages, titles, strict=True))
    html = (
        f'<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>gfetlab manual</title>'
        f"<style>{_STYLE}</style><nav>{''.join(links)}</nav>{''.join(map(_section, pages))}</html>"
    )
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(path := folder / "manual.html", html.encode("utf-8"))
    return path

"""The four papers' experiments: their figures in their order, and what agrees with their text."""

from importlib import import_module

from gfetlab.app.starters import PAPERS
from gfetlab.blocks import Block, Rows, Section, Text
from gfetlab.study.runs import RunSource

from .parts import Claim

_HONESTY = (
    "The simulated devices follow this program's model with the paper's parameters. So the table "
    "tests that model, and the whole chain of measurement and analysis, against the paper's text. "
    "It cannot confirm the paper's measurements. Schematics and micrographs are left out."
)


def paper_sections(name: str, found: RunSource) -> list[Section]:
    made = list(import_module(f"{__name__}.{name}").compare(found))
    claims = [each for each in made if isinstance(each, Claim)]
    rows = [
        (
            *(text.replace(" %", "\N{NO-BREAK SPACE}%") for text in (each.said, each.found)),
            "agrees" if each.agrees else "differs",
        )
        for each in claims
    ]
    agreed = sum(each.agrees for each in claims)
    against: list[Block] = [
        Text(f"{PAPERS[name].title}. {agreed} of {len(claims)} statements agree."),
        Rows(("The paper", "Here", "Verdict"), rows, prose=True),
        Text(_HONESTY, quiet=True),
    ]
    figures = [each for each in made if not isinstance(each, Claim)]
    return [Section("Against the paper's text", against), Section("The paper's figures", figures)]

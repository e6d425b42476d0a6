"""The four papers' experiments: their figures in their order, and what agrees with their text."""

from collections.abc import Sequence
from importlib import import_module

from gfetlab.app.starters import PAPERS
from gfetlab.blocks import Block, Heading, Rows, Section, Text
from gfetlab.study.runs import RunSource

from .parts import Claim

_OF_THE_PAPER = (
    "The simulated devices follow this program's model with the paper's parameters. So these rows "
    "test that model against the paper. They cannot confirm the paper's measurements. Schematics "
    "and micrographs are left out."
)
_OF_THE_CHAIN = (
    "The simulator was given these. Finding them again tests the chain of measurement and "
    "analysis, and is no agreement with the paper."
)


def _rows(claims: Sequence[Claim], heading: str, yes: str, no: str) -> Rows:
    rows = [
        (
            *(text.replace(" %", "\N{NO-BREAK SPACE}%") for text in (each.said, each.found)),
            yes if each.agrees else no,
        )
        for each in claims
    ]
    return Rows((heading, "Here", "Verdict"), rows, prose=True)


def paper_sections(name: str, found: RunSource) -> list[Section]:
    made = list(import_module(f"{__name__}.{name}").compare(found))
    claims = [each for each in made if isinstance(each, Claim) and not each.put_in]
    agreed = sum(each.agrees for each in claims)
    against: list[Block] = [
        Text(f"{PAPERS[name].title}. {agreed} of {len(claims)} statements agree."),
        _rows(claims, "The paper", "agrees", "differs"),
        Text(_OF_THE_PAPER, quiet=True),
    ]
    if put_in := [each for each in made if isinstance(each, Claim) and each.put_in]:
        against += [
            Heading("What tests only our chain"),
            _rows(put_in, "Put into the simulator", "recovered", "missed"),
            Text(_OF_THE_CHAIN, quiet=True),
        ]
    figures = [each for each in made if not isinstance(each, Claim)]
    return [Section("Against the paper's text", against), Section("The paper's figures", figures)]

"""A study in the terminal: the report's blocks, without its figures and its details."""

from gfetlab.study.outline import outline
from gfetlab.study.study import Study

from .terminal import print_blocks, say


def print_study(study: Study) -> None:
    whole = outline(study, drawn=False)
    print_blocks(whole.top)
    for section in whole.sections:
        if section.printed:
            say(f"\n{section.title}", "bold underline")
            print_blocks(section.blocks)

"""The files that a user starts from, and the examples that run as they are."""

from dataclasses import dataclass
from pathlib import Path

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import write_whole
from gfetlab.errors import InputError

TEMPLATES = Path(__file__).with_name("templates")
BUILT_IN = "sim:"
"""How the name of a built-in simulated bench begins."""


@dataclass(frozen=True)
class Example:
    title: str
    template: str
    card: str
    speed: str = "fastest"
    """At which it takes a few minutes to watch: a multiple of real time, or "fastest"."""

    @property
    def recipe(self) -> Path:
        return TEMPLATES / self.template

    @property
    def bench(self) -> str:
        return BUILT_IN + self.card


EXAMPLES = {
    "noise": Example(
        "Noise against gate voltage (Mavredakis 2018)", "recipe-2018.toml", "sg2018-L23", "30"
    ),
    "curves": Example("Transfer, output and noise", "recipe.toml", "sg2018-L23", "30"),
    "wafer": Example("A small wafer (Mavredakis 2020)", "recipe-small-wafer.toml", "sg2020-50"),
    "rf": Example("A resonator at RF (Lekas 2015)", "recipe-rf.toml", "lekas2015"),
}


def init(folder: Name) -> list[Path]:
    """Write commented bench files, recipes and a card to start from. Overwrites nothing."""
    targets = {Path(folder) / template.name: template for template in TEMPLATES.iterdir()}
    if taken := sorted(path.name for path in targets if path.exists()):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for path, template in targets.items():
        write_whole(path, template.read_bytes())
    return sorted(targets)

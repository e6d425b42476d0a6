"""The files that a user starts from, and the examples that run as they are."""

from dataclasses import dataclass
from pathlib import Path

from gfetlab.basics.arguments import Name
from gfetlab.basics.durable import write_whole
from gfetlab.errors import InputError

TEMPLATES = Path(__file__).with_name("templates")
BUILT_IN = "sim:"
"""How the name of a built-in simulated bench begins."""
EXPORTED = {"card": "fitted.toml", "ngspice": "fitted.lib", "verilog-a": "fitted.va"}
STEP_TITLES = {
    "transfer": "Transfer curve",
    "output": "Output curves",
    "time": "Current against time",
    "noise": "Noise against gate voltage",
    "ac": "gm and C against frequency",
    "sparameters": "S-parameters",
    "resonance": "Resonance",
    "rf-noise": "RF noise",
}
TRACKING_TITLE = "Dirac point against time"
"""That of a transfer curve which is repeated."""


@dataclass(frozen=True)
class Example:
    title: str
    template: str
    card: str
    speed: str = "fastest"
    """At which it takes a few minutes to watch: a multiple of real time, or "fastest"."""
    doses: tuple[tuple[float, str, float], ...] = ()
    """What the simulated operator adds: when, how much, and the volts that it moves a sensor by."""
    exported: bool = False
    """Whether the demo ends by saving the fitted card and its circuit models."""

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
    "transistor": Example(
        "An RF transistor, from DC to fmax", "recipe-transistor.toml", "rf-example", exported=True
    ),
    "ac": Example("gm and capacitance against frequency", "recipe-ac.toml", "sg2020-50", "10"),
    "time": Example(
        "A sensor against time",
        "recipe-sensing.toml",
        "sg2018-L23",
        doses=(
            (300, "1 nM", 2e-4),
            (600, "10 nM", 2e-3),
            (900, "100 nM", 8e-3),
            (1200, "1 uM", 8e-3),
            (1500, "10 uM", 2e-3),
        ),
    ),
}
PAPERS = {
    "mavredakis2018": Example(
        "Mavredakis et al., Nanoscale 10, 14947 (2018)", "recipe-2018-lengths.toml", "sg2018-L23"
    ),
    "mavredakis2020": Example(
        "Mavredakis et al., Nanoscale Advances 2, 5450 (2020)",
        "recipe-2020-arrays.toml",
        "sg2020-50",
    ),
    "lekas2015": Example(
        "Lekas et al., IEEE Transactions on Electron Devices (2015)",
        "recipe-lekas.toml",
        "lekas2015",
    ),
    "tian2015": Example(
        "Tian et al., IEEE Transactions on Electron Devices (2015)",
        "recipe-tian.toml",
        "tian2015-fig9",
    ),
}


@dataclass(frozen=True)
class Starter:
    title: str
    bench: Path
    recipe: Path


BENCHES = {
    name: Starter(title, TEMPLATES / f"bench-{name}.toml", TEMPLATES / recipe)
    for name, title, recipe in (
        ("two-2400", "Two Keithley 2400s", "recipe-transfer.toml"),
        ("two-2450", "Two Keithley 2450s", "recipe-transfer.toml"),
        ("2612b", "One Keithley 2612B", "recipe-transfer.toml"),
        ("b2902", "One Keysight B2902", "recipe-transfer.toml"),
        ("b1500", "A Keysight B1500", "recipe-transfer.toml"),
        ("4200", "A Keithley 4200A", "recipe-transfer.toml"),
        ("cryostat", "Two SMUs, a temperature controller and a lock-in", "recipe-transfer.toml"),
        ("femto", "Two SMUs, a preamplifier set by hand, and an NI card", "recipe.toml"),
        ("sr570", "Two SMUs, an SR570 and an NI card", "recipe.toml"),
        ("smu", "One SMU, a two-path preamplifier and an NI card", "recipe.toml"),
        ("daq", "A two-path preamplifier and an NI card, with no SMU", "recipe.toml"),
        ("board-16", "The noise papers' board with 16 channels", "recipe-sensing.toml"),
        ("board-32", "The noise papers' board with 32 channels", "recipe-sensing.toml"),
        ("wafer", "A prober and a switch matrix", "recipe-list.toml"),
        ("rf", "A network analyzer and a spectrum analyzer", "recipe-sparameters.toml"),
        ("sim", "A simulated bench", "recipe.toml"),
    )
}
# These are written only when they are asked for.
_ON_REQUEST = {
    BENCHES[name].bench
    for name in (
        "two-2450",
        "2612b",
        "b2902",
        "b1500",
        "4200",
        "cryostat",
        "femto",
        "board-16",
        "board-32",
    )
}


def init(folder: Name, bench: str | None = None) -> list[Path]:
    """Write commented files to start from: one `bench` with a recipe, or else the usual set.

    Overwrites nothing.
    """
    chosen = {each for each in TEMPLATES.iterdir() if each not in _ON_REQUEST}
    if bench is not None:
        if bench.lower() not in BENCHES:
            raise InputError(f"There is no bench '{bench}'. The choices are {', '.join(BENCHES)}.")
        starter = BENCHES[bench.lower()]
        text = starter.recipe.read_text("utf-8")
        named = {each for each in TEMPLATES.iterdir() if f'"{each.name}"' in text}
        chosen = {starter.bench, starter.recipe, *named}
    targets = {Path(folder) / template.name: template for template in chosen}
    if taken := sorted(path.name for path in targets if path.exists()):
        raise InputError(f"{folder} already holds {taken[0]}. Choose another folder.")
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from error
    for path, template in targets.items():
        write_whole(path, template.read_bytes())
    return sorted(targets)

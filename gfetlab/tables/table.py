"""What every format is read into, before any column is given a meaning."""

from dataclasses import dataclass, field

from gfetlab.basics.arrays import Array
from gfetlab.errors import TooLarge

LARGEST_FILE = 256_000_000
MOST_VALUES = 64_000_000
MOST_COLUMNS = MOST_DEVICES = 10_000


@dataclass(frozen=True)
class Column:
    name: str
    values: Array
    """NaN where a cell holds no number."""
    unit: str = ""
    """Where the file gives it apart from the name."""
    remark: str = ""
    """What other rows of the heading say about this column."""
    texts: list[str] | None = None
    """The cells of a column of words."""
    implied: bool = False
    """Not written out in the file, but worked out from its settings."""
    key: str = ""
    """The array's own name, in a file that may give it a label as well."""


@dataclass(frozen=True)
class DataTable:
    columns: list[Column]
    settings: dict[str, float] = field(default_factory=dict)
    """What the header holds fixed, in SI units: vds, vgs, vbs, id, rate, width, length."""
    device: str = ""
    """Tables with the same name here are measurements of one device."""
    place: str = ""
    """The sheet or line, for messages about a file with several tables."""
    losses: tuple[str, ...] = ()
    """A sentence for each kind of thing that could not be read."""

    @property
    def rows(self) -> int:
        return self.columns[0].values.size


def check_size(rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise TooLarge(f"it has more than the limit of {MOST_COLUMNS:,} columns")
    if rows * columns > MOST_VALUES:
        raise TooLarge(f"it has more than the limit of {MOST_VALUES:,} values")


def check_devices(count: int) -> None:
    if count > MOST_DEVICES:
        raise TooLarge(f"it has more than the limit of {MOST_DEVICES:,} devices")


def counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def listed(items: list[str], most: int = 6) -> str:
    shown = items if len(items) <= most else [*items[: most - 2], "...", items[-1]]
    return ", ".join(shown)

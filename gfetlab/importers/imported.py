"""What has been read of one file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from gfetlab.dataset import Dataset


@dataclass(frozen=True)
class ImportedFile:
    path: Path
    format: str
    understood: Sequence[str]
    """Sentences on what was found, and on each thing that was inferred."""
    losses: Sequence[str]
    """Sentences on what could not be read or used."""
    devices: Sequence[Dataset]
    """There are none if its data has joined the device of another file."""

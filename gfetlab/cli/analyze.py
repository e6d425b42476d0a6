"""`gfetlab analyze`, as a function."""

from pathlib import Path
from typing import Any

import tomli_w

from ..analysis.device import DeviceAnalysis
from ..errors import InputError
from ..schema import Band, Table, validate
from ..storage.durable import write_whole
from ..storage.run_folder import RunFolder
from .offline import Name, Quantity, analyse_run, run_document


class _Options(Table):
    band: Band | None = None


def analyze(
    *paths: Name,
    band: tuple[Quantity, Quantity] | None = None,
    width: Quantity | None = None,
    length: Quantity | None = None,
    gate_capacitance: Quantity | None = None,
    save_card: Name | None = None,
) -> dict[str, Any]:
    """Analyse run folders, and give what `analyze --json` prints. The folders are not changed.

    `band` replaces the recipe's band; the sizes and the capacitance replace the recipe's.
    `save_card` is a new file for the fitted card of a single device.
    """
    options = validate(_Options, {"band": band}, "The options")
    stated = {"width": width, "length": length, "gate_capacitance": gate_capacitance}
    given = {key: value for key, value in stated.items() if value is not None}
    runs = [RunFolder.open(Path(path)) for path in paths]
    analysed = [(run, analyse_run(run, options.band, **given)) for run in runs]
    if save_card is not None:
        _save_card(Path(save_card), [each for _, analyses in analysed for each in analyses])
    return run_document(analysed)


def _save_card(path: Path, analyses: list[DeviceAnalysis]) -> None:
    if len(analyses) != 1:
        raise InputError(f"--save-card needs one device, and there are {len(analyses)}.")
    (analysis,) = analyses
    fit, mobility = analysis.noise_fit or analysis.current_fit, analysis.parameters["mobility"]
    if fit is None or mobility.value is None:
        raise InputError(f"There is no card to save, since {mobility.reason}.")
    if path.exists():
        raise InputError(f"{path} exists. Choose another name for --save-card.")
    text = "# Fitted by gfetlab. Bare numbers are in SI units.\n" + tomli_w.dumps(
        fit.card.as_table()
    )
    write_whole(path, text.encode("utf-8"))

"""The wafer map, beside the curves of the device that is open."""

from dataclasses import astuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from gfetlab.analysis.wafer.overview import WAITING, map_cells
from gfetlab.charts.chart import (
    INK,
    PALE,
    STRIP,
    Axis,
    Chart,
    ColourScale,
    Page,
    Series,
    Symbol,
    Tiles,
)
from gfetlab.report.wafer_tables import MAPPED
from gfetlab.setup.device import GIVEN_KEYS

from .current_pages import current_chart, is_transfer
from .noise_page import is_noise, level_chart
from .scene import Family, Scene
from .sources import Source

_MARKS: dict[str, Symbol] = {"open": "cross", "short": "square", "leaky": "down"}
_LOGARITHMIC_FROM = 10.0


def mappable(source: Source) -> dict[str, str]:
    """The labels of the parameters that any device has so far."""
    known = {name for _, values in source.verdicts.values() for name in values} or {"dirac_point"}
    order = [name for name in MAPPED if name in known] + sorted(known - MAPPED.keys())
    order.sort(key=lambda name: name in GIVEN_KEYS)
    return {name: MAPPED.get(name, (name,))[0] for name in order}


def _map(source: Source, shown: str, mapped: str) -> Chart:
    names = list(source.devices)
    boxes = np.array([astuple(cell) for cell in map_cells(list(source.devices.values()))])
    label, unit, factor = MAPPED.get(mapped, (mapped, "SI", 1.0))
    verdicts = [source.verdicts.get(name, (WAITING, {})) for name in names]
    values = factor * np.array([numbers.get(mapped, np.nan) for _, numbers in verdicts])
    statuses, known = np.array([status for status, _ in verdicts]), np.isfinite(values)
    colours, scale = np.where(statuses == WAITING, STRIP, PALE), None
    if known.any():
        low, high = values[known].min(), values[known].max()
        wide = low > 0 and high > _LOGARITHMIC_FROM * low
        place = np.log(values[known]) if wide else values[known]
        shares = (place - place.min()) / np.ptp(place) if high > low else 0 * place + 0.5
        colours[known] = [to_hex(colour) for colour in colormaps["viridis"](shares)]
        scale = ColourScale(f"{low:.4g}", f"{high:.4g} {unit}".strip() + " (log)" * bool(wide))
    notes = [
        f"{name}: {status}" + (f"\n{label} {value:.4g} {unit}" if np.isfinite(value) else "")
        for name, status, value in zip(names, statuses, values, strict=True)
    ]
    across, up = (boxes[:, :2] + boxes[:, 2:] / 2).T
    series = [
        Series(
            across[statuses == status],
            up[statuses == status],
            INK,
            status,
            _MARKS.get(status, "diamond"),
        )
        for status in sorted(set(statuses.tolist()) - {"ok", WAITING})
    ]
    x, y, width, height = boxes[names.index(shown)]
    corners = x + width * np.array([0, 1, 1, 0, 0]), y + height * np.array([0, 0, 1, 1, 0])
    series.append(Series(*corners, INK, shown))
    tiles = Tiles(boxes, colours.tolist(), notes, names)
    dies = all(device.die for device in source.devices.values())
    axes = (Axis("Die column"), Axis("Die row")) if dies else (Axis("Column"), Axis("Row"))
    return Chart(label, *axes, series, tiles=tiles, scale=scale)


def wafer_page(source: Source, scene: Scene, mapped: str) -> Page:
    name, noise = scene.specimen.device.name, Family(scene, is_noise)
    curves = [current_chart(scene, Family(scene, is_transfer), f"Transfer curves of {name}")]
    return [[_map(source, name, mapped)], curves + [level_chart(scene, noise)] * bool(noise.sweeps)]

"""The report: one HTML file that needs nothing else."""

import base64
import io
from collections.abc import Sequence
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ..analysis.device import DeviceAnalysis
from ..analysis.summary import summarise
from ..storage.run_folder import RunInfo
from . import tables
from .current_figures import current_plots
from .noise_figures import noise_plots
from .style import Plot

_DOTS_PER_INCH = 130


def _embedded(plot: Plot) -> dict[str, str]:
    image = io.BytesIO()
    plot.figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    png = base64.b64encode(image.getvalue()).decode("ascii")
    return {"title": plot.title, "caption": plot.caption, "png": png}


def _section(analysis: DeviceAnalysis, info: RunInfo) -> dict[str, Any]:
    summary = summarise(analysis)
    plots = (*current_plots(analysis), *noise_plots(analysis, info.bench))
    return {
        "summary": summary,
        "points": sum(curve.vgs.size for curve in analysis.curves),
        "parameters": tables.parameter_rows(summary),
        "facts": tables.facts(summary),
        "sweeps": tables.sweep_rows(summary),
        "plots": [_embedded(plot) for plot in plots],
    }


def render(info: RunInfo, analyses: Sequence[DeviceAnalysis]) -> str:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    return environment.get_template("report.html").render(
        info=info,
        planned=sum(step.point_count for step in info.recipe.step),
        devices=[_section(analysis, info) for analysis in analyses],
        parameter_headings=tables.PARAMETER_HEADINGS,
        sweep_headings=tables.SWEEP_HEADINGS,
    )

"""A study as JSON: what `analyze --json` prints, and what analysis.json holds."""

from collections.abc import Sequence
from dataclasses import asdict

from gfetlab.experiments.experiment import Result
from gfetlab.experiments.summary import Summary
from gfetlab.results.formatting import Json, values_json, without_nan
from gfetlab.storage import layout

from .by_specification import verdict_json, yield_json
from .runs import RunSource
from .source import Across, Source, at_condition, conditions_in
from .study import Study


def _entry(summary: Summary) -> Json:
    verdict = {"specification": verdict_json(summary.verdict)} if summary.verdict else {}
    return (
        summary.json
        | verdict
        | {
            "status": str(summary.status),
            "values": values_json(summary.values),
            "warnings": [asdict(each) for each in summary.warnings],
        }
    )


def _condition_entry(summary: Summary) -> Json:
    entry, settings = _entry(summary), dict(summary.condition.settings)
    # Released programs look for the condition itself in `values`, by its column's name.
    more = {"condition": settings, "values": entry["values"] | settings}
    return entry | more | {"temperature": summary.device.temperature}


def _device(own: Sequence[Summary]) -> Json:
    """Make a device's entry. With conditions, its top level repeats the first, and names it."""
    first = own[0]
    found = _entry(first)
    if first.condition:
        found["condition"] = dict(first.condition.settings)
        found["conditions"] = [_condition_entry(each) for each in own]
    return found


def _sections(results: Sequence[Across]) -> Json:
    """The same holds for a result across devices."""
    found: Json = {}
    for each in results:
        for key, section in each.result.json.items():
            if not each.condition:
                found[key] = section
                continue
            section = section | {"condition": dict(each.condition.settings)}
            if key not in found:
                found[key] = section | {"conditions": []}
            found[key]["conditions"].append(section)
    return found


def _yields(source: Source) -> list[Across]:
    summaries = source.summaries
    limits = {"limits": dict(source.specification)}
    return [
        Across(Result(json={"specification": limits | yield_json(at_condition(summaries, at))}), at)
        for at in (conditions_in(summaries) if source.specification else ())
    ]


def document(study: Study) -> Json:
    of_runs = any(isinstance(source, RunSource) for source in study.sources)
    found: Json = {
        "format_version": layout.ANALYSIS_VERSION if of_runs else layout.FORMAT_VERSION,
        "devices": [
            _device(source.summaries[index]) | source.device_json(index)
            for source, index in study.places()
        ],
    }
    parts = [
        source.json() | _sections([*source.across, *_yields(source)]) for source in study.sources
    ]
    for part in parts:
        found |= part
    # Where several sources have one section, all are listed under its plural.
    if len(wafers := [part["wafer"] for part in parts if "wafer" in part]) > 1:
        found |= {"wafer": None, "wafers": wafers}
    if len(trackings := [part["tracking"] for part in parts if "tracking" in part]) > 1:
        found["trackings"] = trackings
    cleaned: Json = without_nan(found | _sections(study.across))
    return cleaned

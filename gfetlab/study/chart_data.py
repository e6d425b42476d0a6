"""A device's finished analysis, at all of its conditions, as the charts take it."""

from collections.abc import Sequence

from gfetlab.charts.data import DeviceData, Sweep
from gfetlab.charts.fitted import ByCondition
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.storage.run_folder import RunFolder


def chart_data(results: Sequence[DeviceResult], run: RunFolder | None = None) -> DeviceData:
    """The rows are those that the experiments have revised, and not those that the run wrote."""
    data = DeviceData(results[0].data.device, run.info.recipe.steps if run else {}, run)
    for each in results:
        dataset = each.data
        data.findings += each.findings
        data.all_curves += dataset.curves
        for sweep in dataset.sweeps:
            if sweep.from_records:
                procedure = "noise"
            elif data.steps:
                procedure = data.steps[sweep.key[0]].procedure
            else:
                procedure = "transfer" if sweep.curve.swept == "vgs" else "output"
            data.add_sweep(Sweep(data, sweep.key, procedure, sweep.curve, list(sweep.rows)))
    data.model = results[0].model
    if results[1:]:
        data.model = ByCondition({each.data.condition: each.model for each in results})
    return data

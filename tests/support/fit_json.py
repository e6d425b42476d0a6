"""The JSON of fits that a test has made of its own curves."""

from functools import reduce

from gfetlab.analysis.current.transfer_length import length_sample, transfer_length
from gfetlab.dataset import Dataset
from gfetlab.experiments.current import CURVES
from gfetlab.experiments.experiment import DeviceResult
from gfetlab.experiments.lengths import lengths_result
from gfetlab.experiments.model_fit import fit_result
from gfetlab.results.formatting import merged, without_nan


def summarise(analysis):
    fitted = DeviceResult(Dataset(analysis.device)).adding("model fit", fit_result(analysis))
    results = [*fitted.results.values(), CURVES.analyse(fitted.data, fitted)]
    return without_nan(reduce(merged, [each.json for each in results]))


def across_lengths(analyses):
    return transfer_length([sample for each in analyses if (sample := length_sample(each))])


def summarise_lengths(found):
    return lengths_result(found).json["transfer_length"]

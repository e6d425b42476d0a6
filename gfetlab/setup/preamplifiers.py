"""A preamplifier's signal paths, for callers that do not yet ask `Bench.paths`."""

from dataclasses import replace

from .role_tables import PreamplifierTable, SignalPaths


def signal_paths(settings: PreamplifierTable) -> SignalPaths:
    paths = settings.paths
    dc, ac = (replace(p, bandwidth=p.bandwidth or 1.7e6) for p in (paths.dc, paths.ac))
    return replace(paths, dc=dc, ac=ac)

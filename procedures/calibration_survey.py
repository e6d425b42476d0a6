"""The order of a calibration, and what each measurement says of the bench file."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gfetlab.analysis import calibration as fits
from gfetlab.analysis.ac.signal_path import signal_path
from gfetlab.analysis.ac.tones import ToneRecord
from gfetlab.analysis.calibration import QUICKEST, Loop, StepRecord, root
from gfetlab.analysis.noise import lines
from gfetlab.basics.frequency_response import Response, time_constant
from gfetlab.basics.quantities import format_quantity
from gfetlab.basics.uncertain import Uncertain, error_of, error_text, relative_error
from gfetlab.errors import GfetlabError
from gfetlab.roles import PathName, Station
from gfetlab.setup.bench import Terminal

from .calibration import ResistorBench

# One sigma, all assumed: a resistor with no stated error, the meters' and the digitizer's gains,
# a gain that rests on a transient, and a noise level.
_RESISTOR, _METERS, _TRANSIENT, _NOISE = 1e-3, 5e-4, 3e-3, 0.02
# Beyond these, a difference from the bench file is a problem and no longer a tolerance.
_WRONG_GAIN, _WRONG_CORNER, _MOST_CARRY_OVER = 0.03, 0.2, 1e-3
_OPEN, _FAINT = 1e-3, 0.05


@dataclass
class Survey:
    """All values are in SI units."""

    values: dict[str, Uncertain] = field(default_factory=dict)
    problems: list[tuple[str, str]] = field(default_factory=list)
    """Each with its role."""
    keys: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What the new bench file changes, by role."""
    mains: float = 50.0

    def problem(self, role: str, text: str) -> None:
        self.problems.append((role, text))


def _widened(value: Uncertain, *relative: float, by: float = 1.0) -> Uncertain:
    return Uncertain(by * value, abs(by) * math.hypot(value.error, *(value * r for r in relative)))


def _corner(time: Uncertain) -> Uncertain:
    corner = 1 / (2 * math.pi * time)
    return Uncertain(corner, corner * math.hypot(time.error / time, _TRANSIENT))


class Surveyor:
    def __init__(self, station: Station, resistor: float) -> None:
        self._bench = bench = station.bench
        self._on, self.found = ResistorBench(station, float(resistor)), Survey(mains=bench.mains)
        self._tolerance = relative_error(resistor, _RESISTOR)
        self._load = resistor + (bench.paths.input_resistance if bench.preamplifier else 0.0)
        self._channels = list(bench.digitizer.channels) if bench.digitizer else []
        self._loops: dict[Terminal, Loop] = {}

    def run(self) -> Survey:
        on, bench = self._on, self._bench
        on.connect("drain")
        conductance = self._drain_conductance()
        if not self._channels:
            return self.found
        dc, ac = self._paths(conductance)
        first = self._channels[0]
        assert bench.digitizer and bench.preamplifier
        zeros = {"drain": on.zero(first.dc)}
        rests = {"drain": on.rest("drain", first.ac)}
        if quiet := [name for name in bench.digitizer.inputs if name != first.dc]:
            self._carry_over(first.dc, quiet[0])
        for channel in range(1, len(self._channels)):
            on.connect("drain", channel)
            dc, ac = self._another_channel(channel, conductance, dc, ac)
        loaded, ac_inputs = None, [each.ac for each in self._channels]
        # A gate that takes only one sign has no room for a signal at 0 V.
        has_signal = bench.gate_signal is not None and all(bench.gate.limits)
        for gate in [name for name in bench.sources if name != "drain"]:
            on.connect(gate)
            if self._gate_line(gate, dc):
                zeros[gate], rests[gate] = on.zero(first.dc), on.rest(gate, first.ac)
                if gate == "gate" and has_signal:
                    loaded = on.tones(ac_inputs, through_resistor=True)
        on.connect(None)
        if loaded is not None:
            ac = self._signal(loaded, on.tones(ac_inputs, through_resistor=False), ac)
        self._offsets(on.zero(first.dc), zeros, dc)
        self._noise(on.rest("drain", first.ac), rests, ac)
        self.found.keys["preamplifier"] = keys = bench.preamplifier.keys_for(dc, ac)
        if not keys:
            self.found.problem("preamplifier", "Its driver takes no gains: enter them by hand.")
        if self._channels != list(bench.digitizer.channels):
            self.found.keys["digitizer"] = {"channels": [c.as_table() for c in self._channels]}
        return self.found

    def _set(self, role: str, **keys: Any) -> None:
        self.found.keys.setdefault(role, {}).update(keys)

    def _drain_conductance(self) -> Uncertain:
        """Find the whole loop's conductance, by the source's own meter or else as stated."""
        bench = self._bench
        load = self._load
        if bench.drain.four_wire and bench.preamplifier:
            load -= bench.paths.input_resistance
        stated = load + bench.drain_line_resistance
        if not bench.drain.reads_current:
            return Uncertain(1 / stated, self._tolerance / stated)
        (_, low), (level, high) = self._on.current(0.0), self._on.current(self._on.level("drain"))
        rise = Uncertain((high - low) / level, math.hypot(high.error, low.error) / abs(level))
        if not _OPEN < rise * stated < 1.25:
            seen = "no current flows" if rise * stated <= _OPEN else f"it is {1 / rise:.4g} ohm"
            raise GfetlabError(
                f"The drain's loop should have {stated:.4g} ohm, but {seen}. Check the resistor, "
                "its cables, and the drain's series_resistance."
            )
        self.found.values["drain.offset"] = _widened(low, _METERS, by=1 / rise)
        error = math.hypot(self._tolerance * load, rise.error / rise**2, _METERS / rise)
        self._series("drain", Uncertain(1 / rise - stated + bench.drain.series_resistance, error))
        return _widened(rise, _METERS)

    def _series(self, terminal: Terminal, ohms: Uncertain) -> None:
        stated = self._bench.sources[terminal].series_resistance
        self.found.values[f"{terminal}.series_resistance"] = ohms
        if abs(ohms - stated) <= 4 * ohms.error:
            return
        if ohms < -4 * ohms.error:
            self.found.problem(
                terminal, "More current flows than the resistor allows: is it right?"
            )
            return
        self._set(terminal, series_resistance=max(float(ohms), 0.0))
        # A gate draws no current, so its line's resistance changes no result.
        if terminal == "drain":
            text = f"Its line has {error_text(ohms, 'ohm')} in series, not {stated:g} ohm."
            self.found.problem(terminal, text)

    def _filter(self, terminal: Terminal, loaded: Uncertain) -> None:
        """The resistor lies across the filter's own, and shortens its time constant."""
        source, found = self._bench.sources[terminal], self.found
        ohms = found.keys.get(terminal, {}).get("series_resistance", source.series_resistance)
        stretch, corner = 1 + ohms / self._load, source.filter
        if loaded > max(QUICKEST, 3 * loaded.error):
            found.values[f"{terminal}.filter"] = new = _corner(_widened(loaded, by=stretch))
            if not corner or abs(new / corner - 1) > _WRONG_CORNER + 3 * new.error / corner:
                stated = f"{corner:g} Hz" if corner else "none"
                found.problem(terminal, f"Its filter is at {error_text(new, 'Hz')}, not {stated}.")
            corner = float(new)
        elif time_constant(corner) / stretch > 2 * max(QUICKEST, 3 * loaded.error):
            found.problem(terminal, f"Its {corner:g} Hz filter is missing: a step passes at once.")
            corner = None
        self._set(terminal, filter=corner)
        self._loops[terminal] = Loop(self._load, ohms, corner)

    def _step(self, path: PathName, channel: int, terminal: Terminal = "drain") -> StepRecord:
        level, name = self._on.level(terminal, path), getattr(self._channels[channel], path)
        for _ in range(3):
            if not (record := self._on.step(terminal, level, path, name)).clipped:
                return record
            level /= 5
        raise GfetlabError(
            f"{name} is saturated even by a step of {5 * level:.2g} V. Check the preamplifier's "
            "gain and its cables, or use a larger resistor."
        )

    def _find_inputs(self, channel: int, conductance: float) -> None:
        """Find which input is which path: only the DC path holds a step at its own gain."""
        pair, paths = self._channels[channel], self._bench.paths
        level = self._on.level("drain", "ac")

        def distance(name: str) -> float:
            record = self._on.step("drain", level, "dc", name)
            gain = abs(record.held / (record.size * conductance * paths.dc.gain))
            return abs(math.log(gain + 1e-9))

        if not paths.one_output and distance(pair.ac) + 1 < distance(pair.dc):
            self._channels[channel] = pair.model_copy(update={"dc": pair.ac, "ac": pair.dc})
            text = f"{pair.dc} and {pair.ac} are swapped: the DC path arrives at {pair.ac}."
            self.found.problem("digitizer", text)

    def _measure_paths(
        self, channel: int, conductance: Uncertain
    ) -> tuple[Response, Response, Uncertain]:
        """Measure both paths, and the drain line's time constant with the resistor on it."""
        self._find_inputs(channel, conductance)
        line, paths = Uncertain(time_constant(self._bench.drain.filter) or QUICKEST), {}
        for name in ("ac", "dc"):
            stated = self._bench.paths.response(name)
            times = {key: time_constant(getattr(stated, key)) for key in ("high_pass", "low_pass")}
            held = {key: time for key, time in times.items() if 0 < time <= QUICKEST}
            free = {key: time for key, time in times.items() if time > QUICKEST}
            if name == "ac" and "low_pass" in free:
                held["low_pass"] = free.pop("low_pass")  # It cannot be told from the line's.
            (free if name == "ac" else held)["line"] = line
            fit = fits.fit_step(self._step(name, channel), free, held)
            line = fit.times.pop("line", line)
            more = conductance.error / conductance, _METERS, _TRANSIENT * bool(stated.high_pass)
            gain = _widened(fit.slope, *more, by=1 / conductance)
            if abs(gain) < max(5 * gain.error, _OPEN * abs(stated.gain)):
                raise GfetlabError(
                    f"{getattr(self._channels[channel], name)} does not answer to the drain's "
                    f"voltage. Check the resistor, and the cable of the {name.upper()} path."
                )
            corners: dict[str, Any] = {
                key: _corner(time) if time > QUICKEST / 3 else None
                for key, time in fit.times.items()
            }
            paths[name] = replace(stated, gain=gain, **corners)
        return paths["dc"], paths["ac"], line

    def _paths(self, conductance: Uncertain) -> tuple[Response, Response]:
        dc, ac, line = self._measure_paths(0, conductance)
        self._filter("drain", line)
        for name, path in (("dc", dc), ("ac", ac)):
            stated, it = getattr(self._bench.paths, name), f"The {name.upper()} path's"
            if path.gain * stated.gain < 0:
                self.found.problem("preamplifier", f"{it} sign is reversed.")
            for key in ("gain", "high_pass", "low_pass"):
                value, before = getattr(path, key), getattr(stated, key)
                if isinstance(value, Uncertain):
                    self.found.values[f"{name}.{key}"] = value
                off = abs((value or math.inf) / before) - 1 if before else 0.0
                if abs(off) > (_WRONG_GAIN if key == "gain" else _WRONG_CORNER):
                    how = f"{100 * off:+.1f} % off" if value else "filter is missing"
                    text = f"{it} {key.replace('_', '-')} {'is ' if value else ''}{how}."
                    self.found.problem("preamplifier", text)
        return dc, ac

    def _another_channel(
        self, channel: int, conductance: Uncertain, dc: Response, ac: Response
    ) -> tuple[Response, Response]:
        """A bench file has one gain for all channels, whose error must cover them."""
        widened = []
        own = self._measure_paths(channel, conductance)[:2]
        for name, path, first in zip(("dc", "ac"), own, (dc, ac), strict=True):
            gain = Uncertain(path.gain, error_of(path.gain))
            self.found.values[f"channel {channel + 1}.{name}.gain"] = gain
            if abs(off := gain / first.gain - 1) > _WRONG_GAIN:
                text = f"Channel {channel + 1}'s {name.upper()} gain is {100 * off:+.1f} % off"
                self.found.problem("preamplifier", f"{text} that of channel 1.")
            error = max(error_of(first.gain), abs(gain - first.gain) / 2)
            widened.append(replace(first, gain=Uncertain(first.gain, error)))
        return widened[0], widened[1]

    def _carry_over(self, busy: str, quiet: str) -> None:
        self.found.values["carry_over"] = share = self._on.carry_over(busy, quiet)
        if share - 3 * share.error > _MOST_CARRY_OVER:
            text = f"{100 * share:.2g} % of one input shows in the next, which mixes an array's"
            self.found.problem("digitizer", f"{text} devices. Buffer the inputs.")

    def _gate_line(self, gate: Terminal, dc: Response) -> bool:
        line = {"line": time_constant(self._bench.sources[gate].filter) or QUICKEST}
        held = {"low_pass": time_constant(dc.low_pass)}
        fit = fits.fit_step(self._step("dc", 0, gate), line, held)
        conductance = _widened(fit.slope, relative_error(dc.gain), _METERS, by=1 / dc.gain)
        if abs(conductance) < 5 * conductance.error:
            self.found.problem(gate, "No current comes through its line, so it was not measured.")
            return False
        if conductance < 0:
            self.found.problem(gate, "Its voltage arrives with the wrong sign.")
            return False
        error = math.hypot(conductance.error / conductance**2, self._tolerance * self._load)
        self._series(gate, Uncertain(1 / conductance - self._load, error))
        self._filter(gate, fit.times["line"])
        return True

    def _signal(self, loaded: ToneRecord, empty: ToneRecord, ac: Response) -> Response:
        """Gives the AC path with its low-pass corner as the tones show it."""
        bench, found = self._bench, self.found
        assert bench.gate_signal is not None
        tolerance = math.hypot(self._tolerance, relative_error(ac.gain))
        path = signal_path(loaded, empty, Uncertain(self._load, tolerance * self._load), ac, bench)
        found.values["gate_signal.response"] = path.gain
        if abs(path.gain - 1) > _WRONG_GAIN:
            text = f"The current that it drives is {100 * (path.gain - 1):+.1f} % off."
            found.problem("gate_signal", text)
        if path.gain < _FAINT:
            return ac
        if abs(path.divider / bench.gate_signal.divider - 1) > _WRONG_GAIN:
            text = f"Its divider is {error_text(path.divider)}, not {bench.gate_signal.divider:g}."
            found.problem("gate_signal", text)
        found.values["gate_signal.divider"] = path.divider
        found.values["gate_signal.lead_capacitance"] = path.leads
        self._set("gate_signal", divider=path.divider, lead_capacitance=path.leads)
        if path.smoothing is not None:
            found.values["gate_signal.filter"] = path.smoothing
            self._set("gate_signal", filter=float(path.smoothing))
        if not (path.low_pass and ac.low_pass):
            return ac
        found.values["ac.low_pass"] = path.low_pass
        if abs(off := path.low_pass / ac.low_pass - 1) > _WRONG_CORNER:
            found.problem("preamplifier", f"The AC path's low-pass is {100 * off:+.1f} % off.")
        return replace(ac, low_pass=path.low_pass)

    def _offsets(self, own: float, zeros: dict[Any, float], dc: Response) -> None:
        assert self._bench.digitizer
        # The mean of two seconds, twice, on the widest range; and the lines' slow noise.
        error = max(self._bench.digitizer.sampling.noise, default=3e-4) / 30
        self.found.values["dc.offset"] = Uncertain(own, error)
        for terminal, volts in zeros.items():
            loop, source = self._loops[terminal], self._bench.sources[terminal]
            scale = (loop.load + loop.resistance) / dc.gain
            slow = (source.noise or 0.0) / source.divider / 2
            offset = Uncertain((volts - own) * scale, math.hypot(error * scale, slow))
            self.found.values.setdefault(f"{terminal}.offset", offset)

    def _noise(
        self, empty: fits.RestRecord, rests: dict[Any, fits.RestRecord], ac: Response
    ) -> None:
        found, stated = self.found, self._bench.mains
        records = {"open": empty} | rests
        peaks = np.any([record.peaks for record in records.values()], axis=0)
        found.mains = lines.mains_seen(empty.welch, peaks, stated)
        if found.mains != stated:
            found.problem("mains", f"The mains is at {found.mains:g} Hz, not {stated:g} Hz.")
        if others := lines.others(empty.welch, peaks, stated).tolist():
            found.problem(
                "mains", f"There are lines that are not mains, at {lines.listed(others)}."
            )
        floor = fits.fit_floor(empty, ac, found.mains)
        found.values["floor"] = _widened(root(floor["white"]), relative_error(ac.gain))
        found.values["floor.flicker"] = root(floor["flicker"])
        own_flicker = Uncertain(0.0)
        for terminal, record in rests.items():
            source = self._bench.sources[terminal]
            parts = fits.fit_source(record, ac, found.mains, floor, self._loops[terminal])
            noise = _widened(root(parts["white"]), _NOISE, by=source.divider)
            found.values[f"{terminal}.noise"] = noise
            corner = parts["flicker"] / parts["white"] if noise > 2 * noise.error else 0.0
            self._set(terminal, noise=noise, noise_corner=corner)
            if source.noise is not None and noise - 3 * noise.error > 1.5 * source.noise:
                sizes = (format_quantity(each, "V/√Hz", 2) for each in (noise, source.noise))
                found.problem(terminal, "Its noise is {}, not {}.".format(*sizes))
            if "white behind" not in parts:
                continue
            # What the drain's loop shows behind its filter is the preamplifier's own.
            if terminal == "drain":
                found.values["voltage_noise"] = root(parts["white behind"])
                own_flicker = parts["flicker behind"]
            else:
                both = parts["flicker behind"]
                left = Uncertain(both - own_flicker, math.hypot(both.error, own_flicker.error))
                found.values[f"{terminal}.flicker_noise"] = root(left)
                self._set(terminal, flicker_noise=float(root(left)) * (left > 2 * left.error))

"""An SMU's readings carry the device's noise, with the spectrum that a digitizer would see."""

import numpy as np
import pytest
from bench_helpers import DEVICE, source
from scipy.signal import welch

import gfetlab
from gfetlab.instruments.sim.bench.fluctuation import Flicker, SwitchingTrap
from gfetlab.setup.simulation import Telegraph


def as_sampled(density, frequency, interval, aperture):
    """The density of means over an aperture, with all that folds back from above half the rate."""
    images = np.abs(frequency[:, None] + np.arange(-2000, 2001) / interval)
    return np.sum(density(images) * np.sinc(images * aperture) ** 2, axis=1)


def ratios(values, density, interval, aperture, segment, edges):
    """Welch's estimate over the expected density, in bands between these bins."""
    frequency, found = welch(values, 1 / interval, nperseg=segment)
    ratio = found[1:] / as_sampled(density, frequency[1:], interval, aperture)
    return [band.mean() for band in np.split(ratio, edges)[1:-1]]


def readings(process, interval, aperture, count=8192):
    return np.array([process.mean(n * interval, aperture) for n in range(count)])


@pytest.mark.parametrize(
    ("exponent", "interval", "aperture"),
    [(1, 0.025, 0.02), (1, 10, 0.002), (0, 0.1, 0.02), (0.7, 0.2, 0.2), (1.4, 1, 0.02), (2, 1, 1)],
)
def test_flicker_has_its_power_law(exponent, interval, aperture):
    values = readings(Flicker(exponent, np.random.default_rng(1)), interval, aperture)
    found = ratios(values, lambda f: f**-exponent, interval, aperture, 128, [3, 13, 33, 62])
    # The narrowest band is a mean of about 640 independent values, so one sigma is 4 %.
    assert found == pytest.approx([1, 1, 1], abs=0.12)


def test_a_trap_gives_machlups_lorentzian():
    high, low, step = 0.1, 0.3, 0.01
    trap = SwitchingTrap(
        Telegraph(amplitude=step, high_time=high, low_time=low), np.random.default_rng(1)
    )

    def density(frequency):
        rate = 1 / high + 1 / low
        return 4 * step**2 / (high + low) / (rate**2 + (2 * np.pi * frequency) ** 2)

    values = readings(trap, 0.05, 0.02, count=32768)
    assert (values.min(), values.max()) == pytest.approx((-step / 4, 3 * step / 4))
    # There are 4000 cycles, so one sigma is about 3 %.
    assert ratios(values, density, 0.05, 0.02, 128, [3, 13, 33, 62]) == pytest.approx(
        [1, 1, 1], abs=0.1
    )


def test_two_smus_measure_the_cards_noise(tmp_path, no_figures):
    bench = {
        "gate": source("keithley2400", 1.0, 1e-5),
        "drain": source("keithley2450", 0.2, 1e-3),
        "simulation": {"card": "sg2018-L23", "drift": 0, "gate_lag": 0},
    }
    hold = {"procedure": "time", "vgs": 0.2, "vds": 0.1, "duration": 100, "interval": 0.1}
    run = gfetlab.run({"device": DEVICE, "step": [hold | {"delay": 5}]}, bench, tmp_path / "run")
    current = gfetlab.load(run).readings()["Id (A)"].to_numpy()
    level = gfetlab.evaluate_model("sg2018-L23", 0.2, 0.1)["noise"].item()
    found = ratios(current / current.mean(), lambda f: level / f, 0.1, 0.02, 128, [2, 14, 62])
    # One sigma is 10 % in the lower band. White noise of this variance would give 0.4 there.
    assert found == [pytest.approx(1, abs=0.3), pytest.approx(1, abs=0.15)]

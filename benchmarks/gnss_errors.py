"""Do the bounds hold under the GNSS errors that the defaults describe? A parked vehicle, by Monte Carlo."""

import argparse
import math
import sys

import numpy as np

from qcbound_ros.analysis.validate.runs import ERROR, LOWER, UPPER, Experiment, sample
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import values
from qcbound_ros.sim import scenario

DEFAULTS = values(Parameters())
MODEL = {name: value for name, value in DEFAULTS.items() if "correlat" in name or "constant_fr" in name}
SLOW = {"filter.rate": 2.0, "bounds.rate": 1.0, "rest.enabled": True}
SIGMA = scenario("city-consumer-standard").gnss_sigma


def parked(duration, **errors):
    fields = {"duration": duration, "initial_rest": duration, "outages": (), "imu_rate": 10.0}
    return Experiment(
        scenario("city-consumer-standard", **fields, **errors), MODEL | SLOW, every=duration / 20
    )


CASES = {
    **{
        f"slow error of {seconds:g} s": (
            parked(120.0, correlated_fraction=DEFAULTS["gnss.correlated_fraction"], correlation_time=seconds),
            1,
        )
        for seconds in (10.0, 60.0, 360.0)
    },
    **{
        f"a bias of one sigma, {rate:g} Hz": (parked(600.0, gnss_rate=rate, gnss_bias=(SIGMA,) * 3), 3)
        for rate in (1.0, 10.0)
    },
}
"""Each trial, and what its number of runs is divided by."""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=24)
    runs, held = parser.parse_args().runs, True
    print("| Case | Runs | Lower sigma, m | True RMS, m | Upper sigma, m |\n| --- | --- | --- | --- | --- |")
    for name, (trial, share) in CASES.items():
        seeds = range(math.ceil(runs / share))
        second_halves = np.array([sample(trial, seed).sizes[10:, :, 0] for seed in seeds])
        sizes = np.sqrt(np.nanmean(second_halves**2, axis=(0, 1)))
        print(
            f"| {name} | {len(seeds)} | {sizes[LOWER]:.2f} | {sizes[ERROR]:.2f} | {sizes[UPPER]:.2f} |",
            flush=True,
        )
        held &= sizes[LOWER] <= sizes[ERROR] <= sizes[UPPER]
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())

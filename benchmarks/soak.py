"""Ten simulated hours in the city: the covariance stays PSD, the bounds finite and the memory flat."""

import argparse
import math
import os
from pathlib import Path

import numpy as np
from table import report

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.navigator import Navigator, compile_kernels
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim import scenario, simulate

HOUR = 3600.0
ALIGNED_BY = 120.0


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def least_eigenvalue(P):
    """On the unit diagonal, because the variances span many decades."""
    sigmas = np.sqrt(P.diagonal())
    return np.linalg.eigvalsh(P / np.outer(sigmas, sigmas))[0] if np.isfinite(P / sigmas).all() else -math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=10.0, help="more than 1")
    hours = parser.parse_args().hours
    if not hours > 1:
        parser.error("--hours must be more than 1")
    outages = [(start, start + 30.0) for start in np.arange(200.0, hours * HOUR, 600.0).tolist()]
    sensors = {"gnss_lever_arm": (0.5, 0.0, 1.0), "gnss_delay": 0.1, "correlated_fraction": 0.5}
    run = simulate(scenario("city-consumer-standard", duration=hours * HOUR, outages=outages, **sensors))
    compile_kernels()
    navigator = Navigator(updated(Parameters(), {**run.parameters, "bounds.rate": 1.0}))
    least, bounds, finite, first_hour, most = math.inf, 0, 0, 0.0, 0.0
    with SolverPool() as pool:
        for snapshot in filter(None, map(navigator.feed, run.events())):
            certificate = certify(snapshot, pool)
            navigator.health()
            if snapshot.t >= ALIGNED_BY:
                least = min(least, least_eigenvalue(certificate.nominal))
                bounds += 1
                finite += bool(
                    np.isfinite([certificate.lower, certificate.upper, certificate.dominating]).all()
                )
            if snapshot.t <= HOUR:
                first_hour = resident_megabytes()
            else:
                most = max(most, resident_megabytes())
    name, growth = f"Soak of {hours:g} h", 100 * (most / first_hour - 1)
    report(f"{name}: least eigenvalue of P, on a unit diagonal", least, ">= 0", least >= 0)
    resets = f"after {ALIGNED_BY:g} s; {sum(navigator.health().resets.values())} resets"
    report(f"{name}: finite bounds", f"{finite:,} of {bounds:,}", "all", finite == bounds, resets)
    memory = f"{first_hour:.1f} MB, then at most {most:.1f} MB"
    report(f"{name}: memory growth after the first hour", f"{growth:.1f}%", "< 5%", growth < 5, memory)


if __name__ == "__main__":
    main()

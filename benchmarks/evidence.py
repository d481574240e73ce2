"""Run the campaigns of docs/validation.md, and print its tables. All of them take many hours of CPU.

Each case is saved as it ends and is not run again, so use a new folder after a change to the filter.
"""

import argparse
import json
import math
import sys
from dataclasses import replace
from fnmatch import fnmatch
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from controls import RECTIFIED, overstated, sample_with_blocks_cut
from parked_plot import plot_parked

from qcbound_ros.analysis.options import add_parallel_options
from qcbound_ros.analysis.parallel import parallel_map
from qcbound_ros.analysis.validate.campaign import validate
from qcbound_ros.analysis.validate.pathwise import check_path
from qcbound_ros.analysis.validate.runs import NOMINAL, UPPER, Experiment, sample, textbook_sigmas
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings.output import output_file
from qcbound_ros.sim import Localiser, PoseOdometer, scenario
from qcbound_ros.sim.pose_sensors import PoseOffset
from qcbound_ros.sim.scenarios import AIDS, INSTALLATION_ERRORS, REAL_ERRORS

TABLE = [
    "-".join(p)
    for p in product(("city", "highway", "rover"), ("industrial", "consumer"), ("rtk", "standard"))
]
ALL_AIDS = (*AIDS, "rest")
WHEEL_AIDS = ("no_slip", "odometry")
TEXTBOOK = {"filter.caution": 0.0}
TRIALS = {
    **{name: Experiment(scenario(name)) for name in TABLE},
    "20deg": Experiment(scenario("city-consumer-rtk"), heading_sigma=math.radians(20)),
    "parked": Experiment(scenario("parked"), every=10.0),
    "parked-textbook": Experiment(scenario("parked"), TEXTBOOK, every=10.0),
}
WHEELED = {
    "no_slip-city": Experiment(scenario("city-consumer-rtk", aids=("no_slip",), outages=((200.0, 260.0),))),
    "wheels-lost-highway": Experiment(
        scenario("highway-consumer-standard", aids=("odometry",), odometry_outages=((150.0, 400.0),))
    ),
    "wheels-cold-rover": Experiment(scenario("rover-consumer-rtk", aids=("odometry",)), cold_start=True),
}
SIGMAS = ("gnss.time_offset", "gnss.lever_arm", "imu.gyro_scale", "imu.accel_scale", "imu.cross_axis")
DEFAULT_SIGMAS = {f"{name}_sigma": values(Parameters())[f"{name}_sigma"] for name in SIGMAS}
TWO_MINUTES = {"duration": 120.0, "outages": ()}
IMPERFECT = {
    "garage": scenario("garage", gyro_scale_sigma=0.01, accel_scale_sigma=0.01, cross_axis_sigma=0.005),
    "late-fixes": scenario("city", gnss_time_offset_sigma=0.1, **TWO_MINUTES),
    "multirotor": scenario("multirotor", **REAL_ERRORS, **TWO_MINUTES),
}
OVERSTATED = {
    "city": scenario("city", duration=150.0, outages=((100.0, 130.0),), **REAL_ERRORS),
    "city-all-aids": scenario("city", duration=150.0, outages=((100.0, 130.0),), aids=AIDS, **REAL_ERRORS),
}
INSTALLED = scenario(
    "city",
    duration=120.0,
    stops=((50.0, 60.0),),
    outages=((85.0, 100.0),),
    aids=AIDS,
    wheel_yaw_rate="true",
    **REAL_ERRORS,
    **INSTALLATION_ERRORS,
)
POSE_DRIVE = {"duration": 60.0, "outages": ((35.0, 55.0),), **REAL_ERRORS}
INDOORS = POSE_DRIVE | {"outages": ((0.0, 60.0),)}
LIDAR = PoseOdometer(position_drift=0.01, heading_drift=0.002)
LOST = Localiser(offsets=(PoseOffset(25.0, 35.0, (2.0, 0.0, 0.0)),))
POSED = {
    "pose": scenario("hills", aids=("pose",), **POSE_DRIVE),
    "pose-planar": scenario("rover", aids=("pose",), pose=Localiser(planar=True), **POSE_DRIVE),
    "pose_odometry": scenario("hills", aids=("pose_odometry",), pose_odometry=LIDAR, **POSE_DRIVE),
    "pose_odometry-planar": scenario(
        "rover", aids=("pose_odometry",), pose_odometry=PoseOdometer(planar=True), **POSE_DRIVE
    ),
    "compass": scenario("rover", aids=("compass",), **POSE_DRIVE),
    "indoors": scenario("rover", aids=("pose",), **INDOORS),
    "dock": scenario(
        "rover",
        aids=("pose", "pose_odometry"),
        pose=Localiser(planar=True, spans=((0.0, 10.0),)),
        pose_odometry=LIDAR,
        initial_rest=10.0,
        **POSE_DRIVE | {"outages": ((0.0, 45.0),)},
    ),
    "pose-2m-off": scenario("rover", aids=("pose", "odometry"), pose=LOST, **INDOORS),
    "pose-frozen": scenario(
        "rover", aids=("pose", "odometry"), pose=Localiser(frozen=((25.0, 35.0),)), **INDOORS
    ),
    "pose_odometry-reset": scenario(
        "hills", aids=("pose_odometry",), pose_odometry=replace(LIDAR, resets=(45.0,)), **POSE_DRIVE
    ),
}
"""All start cold. Those that are `INDOORS` have no fix, and `dock` has none for 45 s."""
SETTLED = 40.0
"""Seconds after which a cold start should be CERTIFIED."""
AID_SHARE, PAIRED_SEEDS, PATH_SEEDS = 15, 2, 1


def coarse(trial, rate):
    """The same trial with ten IMU samples in each of fewer filter steps, which makes a run far cheaper."""
    changes = {**trial.changes, "filter.rate": rate, "bounds.rate": rate}
    return replace(trial, scenario=replace(trial.scenario, imu_rate=10 * rate), changes=changes)


def aided(name, *aids, **changes):
    sensors = tuple(aid for aid in aids if aid != "rest")
    return Experiment(scenario(name, aids=sensors, **changes), {"rest.enabled": "rest" in aids})


AIDED = {
    **{
        f"{aid}-{name}": aided(name, aid)
        for aid in AIDS
        for name in ("city-consumer-rtk", "rover-industrial-standard")
    },
    "rest-parked": aided("parked", "rest"),
    "all-highway-consumer-standard": aided(
        "highway-consumer-standard", *ALL_AIDS, correlated_fraction=0.5, gnss_lever_arm=(0.5, 0.3, 1.0)
    ),
}


def cold(case, sigmas):
    return coarse(Experiment(case, {**sigmas, "rest.enabled": True}, every=4.9, cold_start=True), 5.0)


def monte_carlo(trial, share, args, sampler=sample):
    return validate(trial, max(args.runs // share, 1), 0, args.jobs, args.scheduler, sampler)


def tightness(trial, args):
    """Medians of the upper and nominal sigma over the textbook's: just after the fixes, and at all times."""
    trial = replace(trial, every=1.1)
    seeds, epochs = range(PAIRED_SEEDS), trial.epochs()
    textbook = np.median(
        list(parallel_map(partial(textbook_sigmas, trial), seeds, args.jobs, args.scheduler)), axis=0
    )
    runs = parallel_map(partial(sample, trial), seeds, args.jobs, args.scheduler)
    ratios = np.array([run.sizes[:, [UPPER, NOMINAL], 0] for run in runs]) / textbook[:, None]
    ratios = np.nan_to_num(ratios, nan=math.inf)
    return [*np.median(ratios[:, epochs % 1 == 0], axis=(0, 1)), *np.median(ratios, axis=(0, 1))]


def outage_ratios(job):
    trial, seed = job
    return sample(trial, seed).sizes[-1, [NOMINAL, UPPER], 0] / textbook_sigmas(trial, seed)[-1]


def outage(name, args):
    """For each wheel aid, the median nominal and upper sigma over the textbook's after 60 s with no fix."""
    ends = {"duration": 260.0, "outages": ((200.0, 260.0),)}
    trials = [coarse(aided(name, aid, **ends), 5.0) for aid in WHEEL_AIDS]
    ratios = parallel_map(outage_ratios, product(trials, range(PAIRED_SEEDS)), args.jobs, args.scheduler)
    ratios = np.nan_to_num(np.reshape(list(ratios), (len(trials), PAIRED_SEEDS, 2)), nan=math.inf)
    return np.median(ratios, axis=1).ravel().tolist()


def horizontal_upper(job):
    return np.nan_to_num(sample(*job).sizes[:, UPPER, 0], nan=math.inf)


def loosening(name, args):
    """For each aid, the upper sigma with it over that without, on the same noise. No bound is infinite."""
    trials = [coarse(aided(name, *aids), 5.0) for aids in ((), *zip(ALL_AIDS))]
    uppers = parallel_map(horizontal_upper, product(trials, range(PAIRED_SEEDS)), args.jobs, args.scheduler)
    plain, *others = np.reshape(list(uppers), (len(trials), PAIRED_SEEDS, -1))
    with np.errstate(invalid="ignore"):
        ratios = np.nan_to_num(others / plain, nan=1.0, posinf=math.inf)
    return {
        aid: {"median": np.median(ratio), "worst": np.median(ratio, axis=0).max()}
        for aid, ratio in zip(ALL_AIDS, ratios, strict=True)
    }


def paths(trial, args):
    checks = parallel_map(partial(check_path, trial), range(PATH_SEEDS), args.jobs, args.scheduler)
    return [check._asdict() for check in checks]


CASES = {
    **{f"loosening/{name}": partial(loosening, name) for name in (*TABLE, "parked")},
    **{f"paths/{name}": partial(paths, trial) for name, trial in TRIALS.items()},
    **{f"tightness/{name}": partial(tightness, coarse(TRIALS[name], 10.0)) for name in TABLE},
    **{f"outage/{name}": partial(outage, name) for name in TABLE},
    **{f"runs/{name}": partial(monte_carlo, coarse(trial, 2.0), 1) for name, trial in TRIALS.items()},
    **{f"runs/{name}": partial(monte_carlo, coarse(trial, 2.0), 1) for name, trial in WHEELED.items()},
    **{
        f"imperfect/{name}": partial(monte_carlo, cold(case, DEFAULT_SIGMAS), 5)
        for name, case in IMPERFECT.items()
    },
    **{
        f"imperfect/{name}-sigmas-zero": partial(
            monte_carlo, cold(case, dict.fromkeys(DEFAULT_SIGMAS, 0.0)), 25
        )
        for name, case in IMPERFECT.items()
    },
    "installed/city-all-aids": partial(monte_carlo, cold(INSTALLED, {}), 5),
    **{
        f"posed/{name}": partial(monte_carlo, cold(case, {"bounds.samples": 2000}), AID_SHARE)
        for name, case in POSED.items()
    },
    **{f"aided/{name}": partial(monte_carlo, coarse(trial, 5.0), AID_SHARE) for name, trial in AIDED.items()},
    **{
        f"overstated/{name}": partial(monte_carlo, overstated(cold(case, {}), 3.0), 1)
        for name, case in OVERSTATED.items()
    },
    "control/blocks-whole": partial(monte_carlo, RECTIFIED, 1),
    "control/blocks-cut": partial(monte_carlo, RECTIFIED, 1, sampler=sample_with_blocks_cut),
}


def print_table(title, header, rows):
    if rows:
        print(f"### {title}\n")
        for row in (header, ["---"] * len(header), *rows):
            print("|", " | ".join(map(str, row)), "|")
        print()


def figure(value, form=".2f"):
    return "none" if value is None else format(value, form)


def print_breaches(title, results):
    header = ["Case", "Runs", "Comparisons", "Breaches", "Worst score", "Breaches with zero remainders"]
    header += ["Available", "CERTIFIED"]
    rows = [
        [
            *(name, r["runs"], f"{r['bounds']['comparisons']:,}", r["bounds"]["breaches"]),
            figure(max((worst["score"] for worst in r["bounds"]["worst"]), default=None)),
            *(f"{r['zero_remainders']['breaches']:,}", f"{r['available']:.1%}", f"{r['certified']:.1%}"),
        ]
        for name, r in results.items()
    ]
    print_table(title, header, rows)


def print_imperfect(title, results):
    def settled(epochs):
        return np.mean(
            [share for t, share in zip(epochs["t"], epochs["certified"], strict=True) if t > SETTLED]
        )

    header = ["Case", "Runs", "Breaches", "Errors past a level", f"CERTIFIED after {SETTLED:g} s"]
    rows = [
        [
            name,
            r["runs"],
            f"{r['bounds']['breaches']:,}",
            r["beyond_protection_level"],
            f"{settled(r['epochs']):.0%}",
        ]
        for name, r in results.items()
    ]
    print_table(title, header, rows)


def print_overstated(results):
    """Nothing else is claimed for such a model; see docs/safety.md."""
    header = ["Case", "Runs", "Breaches of an upper variance", "Of the dominating matrix"]
    header += ["Errors past a level", "Available"]
    rows = [
        [
            *(name, r["runs"], r["bounds"]["upper_variance_breaches"], r["dominating"]["breaches"]),
            *(r["beyond_protection_level"], f"{r['available']:.1%}"),
        ]
        for name, r in results.items()
    ]
    print_table("Every noise and sigma overstated threefold", header, rows)


def print_parked(epochs):
    t, certified = np.array(epochs["t"]), np.array(epochs["certified"])
    error, nominal, upper = np.degrees(
        np.array([epochs["heading"][k] for k in ("error", "nominal", "upper")], float)
    )
    rows = [
        [f"{t[k]:g} s", *(f"{size[k]:.1f}" for size in (error, nominal, upper)), f"{certified[k]:.0%}"]
        for k in np.searchsorted(t, [100, 200, 300, 500, 800])
    ]
    print_table(
        "Parked", ["Time", "True heading error, deg", "Nominal sigma", "Upper sigma", "CERTIFIED"], rows
    )
    too_small = t[error >= 1.3 * nominal]
    print(
        f"The last CERTIFIED epoch of any run is at {t[certified > 0].max(initial=0):g} s. The nominal "
        f"sigma is first 1.3 times too small at {too_small.min(initial=math.inf):g} s, and at worst "
        f"{np.nanmax(error / nominal):.1f} times.\n"
    )


def print_paths(results):
    def reach(checks):
        ends = sorted({check["ended"] for check in checks} - {""})
        return f"{min(check['until'] for check in checks):.0f} s ({'; '.join(ends)})" if ends else "the end"

    header = ["Case", "Steps", "Worst ratio", "Checked to"]
    header += ["Largest l, sigmas", "Discretisation, sigmas"]
    rows = [
        [
            *(name, f"{sum(c['steps'] for c in checks):,}", f"{max(c['worst'] for c in checks):.3f}"),
            reach(checks),
            *(f"{max(c['reach'] for c in checks):.1f}", f"{max(c['discretisation'] for c in checks):.4f}"),
        ]
        for name, checks in results.items()
    ]
    print_table("Path by path", header, rows)


def print_tightness(results):
    header = ["Case", "Upper, at fixes", "Nominal, at fixes", "Upper, all times", "Nominal, all times"]
    rows = [[name, *map(figure, ratios)] for name, ratios in results.items()]
    print_table("Median horizontal sigma over the textbook filter's", header, rows)


def print_outages(results):
    header = ["Case", *(f"{size}, {aid}" for aid in WHEEL_AIDS for size in ("Nominal", "Upper"))]
    rows = [[name, *map(figure, ratios)] for name, ratios in results.items()]
    print_table("Horizontal sigma over the textbook filter's, after 60 s with no fix", header, rows)


def print_loosening(results):
    rows = [
        [name, *(f"{ratios[aid]['median']:.2f} ({ratios[aid]['worst']:.3g})" for aid in ALL_AIDS)]
        for name, ratios in results.items()
    ]
    print_table(
        "Horizontal upper sigma with an aid over that without: median (worst epoch)",
        ["Case", *ALL_AIDS],
        rows,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"Cases: {', '.join(CASES)}")
    parser.add_argument(
        "patterns", nargs="*", default=["*"], help="cases to run, such as 'runs/city*' (default: all)"
    )
    parser.add_argument("--out", type=Path, required=True, help="folder for the results and parked.png")
    parser.add_argument(
        "--runs", type=int, default=500, help=f"of a case; 1 in {AID_SHARE} of these with aids"
    )
    parser.add_argument("--tables", action="store_true", help="run nothing; print what has been saved")
    add_parallel_options(parser)
    args = parser.parse_args()
    for pattern in args.patterns:
        if not any(fnmatch(name, pattern) for name in CASES):
            parser.error(f"no case matches {pattern}")
    results = {name.split("/")[0]: {} for name in CASES}
    for name, case in CASES.items():
        path = args.out / f"{name}.json"
        if not (args.tables or path.exists()) and any(fnmatch(name, pattern) for pattern in args.patterns):
            print(f"running {name}", file=sys.stderr)
            with output_file(path) as scratch:
                scratch.write_text(json.dumps(case(args)))
        if path.exists():
            results[path.parent.name][path.stem] = json.loads(path.read_text())
    print_breaches("Monte Carlo", results["runs"])
    print_imperfect("Imperfect clocks and calibration", results["imperfect"])
    print_imperfect("An installation that nobody has measured", results["installed"])
    print_imperfect("Poses and a compass, from a cold start", results["posed"])
    print_overstated(results["overstated"])
    print_breaches("The ensemble's blocks, whole and cut to a hundredth", results["control"])
    print_tightness(results["tightness"])
    print_outages(results["outage"])
    if parked := results["runs"].get("parked-textbook"):
        print_parked(parked["epochs"])
        plot_parked(parked, args.out / "parked.png")
    print_breaches("Monte Carlo with aids", results["aided"])
    print_loosening(results["loosening"])
    print_paths(results["paths"])


if __name__ == "__main__":
    main()

"""Where a localiser's map lies in ours: its poses, laid over the trusted fixes.

Both have errors that last, and so nothing is taken to average out. docs/tuning.md derives the sigmas.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...nav.aids.map_pose import MapPoseReading
from ...nav.datum import Datum
from ...nav.inertial.geometry import wrapped
from .aids import CLEARLY_MORE
from .findings import SPECS, Findings, Given, TunedValue, rounded_up
from .installation import Installation
from .logs import FixLog, interpolated

_ORIGIN, _SIGMA, _YAW_SIGMA = "pose.origin", "pose.origin_sigma", "pose.origin_yaw_sigma"
_LONGEST_GAP = 2.05
"""Seconds between two poses. Over more, the path between them is not known."""
_LEAST_PAIRS = 10
_WIDEST_YAW = 0.2
"""Radians. With a larger sigma the fit is not written."""
_OUTLIER = 4.0
"""Times the median distance. Such a pose is one of a localiser that was lost."""


class _Pairs(NamedTuple):
    """Of a fix, and the antenna's place on the localiser's map at that time."""

    fixes: FixLog
    on_map: Array
    """(n, 3)"""
    level_sigma: float
    vertical_sigma: float
    """Of the gap between the two, without what is white."""
    pose_sigma: float
    is_planar: bool


class _Fit(NamedTuple):
    origin: complex
    height: float
    yaw: float
    sigma: float
    yaw_sigma: float
    """As independent errors, these two cover the true ones."""
    scatter: float
    floor: float
    """The furthest that a fix lies above or below the fit."""
    pairs: int


def origin_findings(
    poses: Sequence[MapPoseReading], fixes: FixLog, installation: Installation, written: Given
) -> Findings:
    """With no fixed datum, one is written too: the origin means nothing without it."""
    pairs = _paired(poses, fixes, installation, written) if fixes.is_trusted else None
    if pairs is None:
        return written.kept(_ORIGIN, "it takes trusted fixes and poses at the same time")
    findings: Findings = {}
    datum = Datum.given(written.parameters.datum)
    if datum is None:
        datum, findings = _datum_for(pairs, written)
    fit = _fitted(pairs, datum, written)
    if not (fit.yaw_sigma <= _WIDEST_YAW and fit.sigma <= SPECS[_SIGMA].high):
        how_well = f"only to {fit.sigma:.3g} m and {fit.yaw_sigma:.2g} rad"
        return written.kept(_ORIGIN, f"the fixes show it {how_well}: drive further with them and the poses")
    if findings and "datum.fixed" in written:
        return written.kept(_ORIGIN, "it can be fitted only with datum.fixed")
    if pairs.is_planar and _ORIGIN in written:  # Then pose.height_sigma covers the gap in height.
        height = written[_ORIGIN][2]
        fit = fit._replace(height=height, floor=fit.floor + abs(fit.height - height))
    written.advice.append(
        f"{_ORIGIN} holds only for the map on which these poses were found. If the localiser makes a new "
        "map at each start, remove it, its two sigmas, pose.on_our_map and the datum from the file."
    )
    return findings | _origin(fit, written) | _noise(fit, pairs, written)


def _origin(fit: _Fit, written: Given) -> Findings:
    """One that the user gave stays. Its sigmas then cover the gap."""
    value = (*np.round([fit.origin.real, fit.origin.imag, fit.height], 3).tolist(), round(fit.yaw, 6))
    value, stated = tuple(each + 0.0 for each in value), written[_ORIGIN]
    sigmas = {_SIGMA: fit.sigma, _YAW_SIGMA: fit.yaw_sigma}
    note = f"from {fit.pairs} fixes, which lie {fit.scatter:.2g} m from the poses, RMS on each axis"
    findings = {_ORIGIN: TunedValue(value, True, note)}
    if _ORIGIN in written:
        gaps = math.dist(value[:3], stated[:3]), abs(wrapped(fit.yaw - stated[3]))
        is_contradicted = gaps[0] > 2 * fit.sigma or gaps[1] > 2 * fit.yaw_sigma
        findings = written.unless_given(_ORIGIN, value, note, is_contradicted)
        sigmas = {name: sigma + gap for (name, sigma), gap in zip(sigmas.items(), gaps, strict=True)}
        sigmas = {name: sigma for name, sigma in sigmas.items() if is_contradicted or sigma < written[name]}
    note = f"how well the fixes show {_ORIGIN}, if none of their errors, nor of the poses', averages out"
    for name, sigma in sigmas.items():
        findings |= written.unless_given(name, rounded_up(name, sigma), note, contradicts=False)
    return findings


def _noise(fit: _Fit, pairs: _Pairs, written: Given) -> Findings:
    """Raises what the poses' own errors need."""
    findings: Findings = {}
    if fit.scatter > CLEARLY_MORE * math.hypot(pairs.level_sigma, pairs.pose_sigma):
        name, note = "pose.sigma_floor", f"the poses scatter by this, against {pairs.pose_sigma:.3g}"
        findings[name] = TunedValue(rounded_up(name, fit.scatter), True, note)
    if pairs.is_planar and fit.floor > CLEARLY_MORE * math.hypot(
        written[name := "pose.height_sigma"], pairs.vertical_sigma
    ):
        findings[name] = TunedValue(rounded_up(name, fit.floor), True, "the floor rises and falls this far")
    return findings


def _datum_for(pairs: _Pairs, written: Given) -> tuple[Datum, Findings]:
    """That which puts the localiser's map where `pose.origin` says; by default, on ours."""
    survey = Datum(*pairs.fixes.geodetic[0])
    fit, (x, y, z, turn) = _fitted(pairs, survey, written), written[_ORIGIN]
    yaw = round(wrapped(fit.yaw - turn), 6)
    place = fit.origin - cmath.rect(1.0, yaw) * complex(x, y)
    lat, lon, alt = survey.to_geodetic(np.array([place.real, place.imag, fit.height - z]))
    found = {"latitude": round(lat, 9), "longitude": round(lon, 9), "altitude": round(alt, 3), "yaw": yaw}
    note = "so that our map is the localiser's"
    findings = {f"datum.{name}": TunedValue(value, True, note) for name, value in found.items()}
    switches = ("datum.fixed",) if any(written[_ORIGIN]) else ("datum.fixed", "pose.on_our_map")
    return Datum(*found.values()), findings | dict.fromkeys(switches, TunedValue(True, True, note))


def _paired(
    poses: Sequence[MapPoseReading], fixes: FixLog, installation: Installation, written: Given
) -> _Pairs | None:
    t = np.array([pose.t for pose in poses]) + written["pose.time_offset"] + installation.imu_lateness
    at = fixes.t + installation.offset
    gaps = np.diff(np.r_[-math.inf, t, math.inf])[np.searchsorted(t, at)]
    if np.sum(rows := gaps <= _LONGEST_GAP) < _LEAST_PAIRS:
        return None
    x, y, z = written["gnss.lever_arm"]
    arms = complex(x, y) * np.exp(1j * np.array([pose.yaw for pose in poses]))
    antennas = np.array([pose.position for pose in poses])
    antennas += np.column_stack((arms.real, arms.imag, np.full(len(t), z)))
    fixes, beside = fixes.take(rows), [poses[k] for k in np.searchsorted(t, at[rows])]
    stated = np.median([(pose.sigma, pose.root[2, 2]) for pose in beside], axis=0)
    is_planar = bool(np.mean([pose.is_planar for pose in beside]) > 0.5)
    of_poses = stated * (1.0, not is_planar) * math.sqrt(1 + written["pose.constant_fraction"])
    of_fixes = np.median(fixes.sigma, axis=0) * math.sqrt(1 + written["gnss.constant_fraction"])
    of_arm = installation.arm.sigma + np.abs(installation.arm.value - (x, y, z))
    level = math.hypot(of_poses[0], of_fixes[:2].max(), of_arm[:2].max(), z * _tilt(installation))
    vertical = math.hypot(of_poses[1], of_fixes[2], of_arm[2])
    return _Pairs(fixes, interpolated(at[rows], t, antennas), level, vertical, float(stated[0]), is_planar)


def _tilt(installation: Installation) -> float:
    """RMS, of the base frame. Only the yaw of a pose is used, so a mast's lean is an error."""
    if installation.study is None:
        return 0.0
    axes = [motion.enu_R_imu[:, :2] @ installation.base_R_imu[2] for motion in installation.study.motions]
    return math.sqrt(np.square(np.vstack(axes)).mean())


def _fitted(pairs: _Pairs, datum: Datum, written: Given) -> _Fit:
    t, places = pairs.fixes.t, np.array([datum.to_map(*row) for row in pairs.fixes.geodetic.tolist()])
    ours, theirs = (each[:, 0] + 1j * each[:, 1] for each in (places, pairs.on_map))
    kept = np.ones(len(t), bool)
    for _ in range(5):
        centre, own_centre = ours[kept].mean(), theirs[kept].mean()
        turn = cmath.rect(1.0, cmath.phase(np.vdot(theirs[kept] - own_centre, ours[kept] - centre)))
        misses = ours - centre - turn * (theirs - own_centre)
        kept = np.abs(misses) <= _OUTLIER * max(float(np.median(np.abs(misses))), pairs.level_sigma)
    scatter = math.sqrt(np.mean(np.abs(misses[kept]) ** 2) / 2)
    origin, spokes = complex(centre - turn * own_centre), (ours - centre)[kept]
    radius = max(math.sqrt(np.mean(np.abs(spokes) ** 2)), 1e-9)
    error = max(pairs.level_sigma, scatter)

    # An error of either clock moves each pair along the track. That is a shift and a turn of the fit.
    velocity = (np.interp(t + 0.5, t, ours) - np.interp(t - 0.5, t, ours))[kept]
    late = math.hypot(written["pose.time_offset_sigma"], written["gnss.time_offset_sigma"])
    centre_sigma = math.hypot(error, late * abs(velocity.mean()))
    yaw_sigma = math.hypot(error / radius, late * np.mean((spokes.conj() * velocity).imag) / radius**2)
    sigma = math.sqrt(2) * (centre_sigma + yaw_sigma * abs(origin - centre))

    height, floor = written[_ORIGIN][2], 0.0
    if math.isfinite(pairs.vertical_sigma):
        gaps = (places - pairs.on_map)[kept, 2]
        height, floor = float(gaps.mean()), float(np.abs(gaps - gaps.mean()).max())
        sigma = sigma if pairs.is_planar else max(sigma, pairs.vertical_sigma, float(gaps.std()))
    return _Fit(
        origin, height, cmath.phase(turn), sigma, math.sqrt(2) * yaw_sigma, scatter, floor, kept.sum()
    )

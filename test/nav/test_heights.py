"""Heights that may be above sea level."""

import math

import numpy as np
import pytest
from drives import Drive, edited, simulated

from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.outputs import Reason, Status

SEPARATION = 47.5
FREE_DATUM = {"datum.fixed": False}


@pytest.fixture(scope="module")
def run():
    return simulated(duration=12.0, aids=("heading",))


def above_sea(fix):
    return fix._replace(alt=fix.alt - SEPARATION, ellipsoidal=False)


def vertical_levels(drive):
    bounds = [level for bound in drive.bounds for level in (bound, bound.position_integrity)]
    return np.array([bound.vertical_protection_level for bound in bounds])


@pytest.mark.parametrize("by_service", [False, True])
def test_no_height_is_certified_against_a_datum_that_was_given(run, by_service):
    drive = Drive(run, FREE_DATUM if by_service else None, aligned=False)
    if by_service:
        drive.navigator.set_datum(*run.scenario.datum)
    drive.feed(edited(run, Fix, above_sea))
    assert np.isinf(vertical_levels(drive)).all()
    assert drive.last.reasons & Reason.NO_HEIGHT and drive.last.horizontal_protection_level < math.inf
    assert "left out" in drive.problems["height_reference"].cause


def test_a_datum_from_the_first_fix_shares_its_kind_of_height(run):
    drive = Drive(run, FREE_DATUM, aligned=False).feed(edited(run, Fix, above_sea))
    assert drive.last.status is Status.CERTIFIED
    assert abs(drive.errors([drive.last])[0, 2] - SEPARATION) < drive.last.vertical_protection_level < 5
    assert "those published" in drive.problems["height_reference"].cause


def test_a_source_that_changes_its_kind_of_height_loses_it(run):
    drive = Drive(run, FREE_DATUM, aligned=False).finish(edited(run, Fix, above_sea, 8.0))
    assert not drive.health.sensors["fix"].dropped and "height_reference" in drive.problems


def test_the_user_can_say_that_they_are_ellipsoidal(run):
    events = edited(run, Fix, lambda fix: fix._replace(ellipsoidal=False))
    drive, plain = Drive(run, {"gnss.height_reference": "ellipsoid"}).finish(events), Drive(run).finish()
    np.testing.assert_array_equal(drive.last.upper, plain.last.upper)
    assert "height_reference" not in drive.problems


def test_heights_above_sea_level_allow_for_its_slope_from_the_datum(run):
    """The datum is 11 km away, and sea level is 3 m lower here: as steep as it gets in high mountains."""
    lat = run.scenario.datum[0]
    changes = {"gnss.height_reference": "sea_level", "datum.latitude": lat + 0.1}
    events = edited(run, Fix, lambda fix: fix._replace(alt=fix.alt + 3.0))
    drive = Drive(run, changes, aligned=False).feed(events)
    assert drive.last.status is Status.CERTIFIED and "height_reference" not in drive.problems
    assert 2.5 < abs(drive.errors([drive.last])[0, 2]) < vertical_levels(drive).min()


def test_a_navigator_that_replaces_another_keeps_its_kind_of_height(run):
    events = list(edited(run, Fix, above_sea))
    first, second = (Drive(run, FREE_DATUM, aligned=False) for _ in range(2))
    second.navigator.adopt_map(first.advance(0, 1, events).navigator)
    assert second.feed(events).last.status is Status.CERTIFIED
    assert second.navigator.datum is first.navigator.datum


def test_a_datum_that_takes_its_height_from_the_second_copy_of_a_fix_shares_its_kind(run):
    events = edited(run, Fix, lambda fix: [fix._replace(alt=math.nan), above_sea(fix)])
    assert Drive(run, FREE_DATUM, aligned=False).feed(events).last.status is Status.CERTIFIED

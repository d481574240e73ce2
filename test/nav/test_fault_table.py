"""The table of faults is whole, and is the only one."""

from pathlib import Path

import pytest

from qcbound_ros.nav import faults
from qcbound_ros.nav.tracking.restart import ON_EXCLUSION

ROOT = Path(__file__).parents[2]


def test_each_sensor_that_a_fault_excludes_has_its_restart():
    assert {row.sensor for row in faults.TABLE if row.action is faults.Action.EXCLUDE} == ON_EXCLUSION.keys()


def test_the_rows_of_one_code_stand_together_so_that_the_code_has_one_rank():
    codes = [row.code for row in faults.TABLE]
    runs = [code for code, before in zip(codes, [None, *codes], strict=False) if code != before]
    assert len(runs) == len(set(runs))


def test_the_manual_has_every_code():
    manual = (ROOT / "docs" / "faults.md").read_text(encoding="utf-8")
    assert not {row.code for row in faults.TABLE if "{" not in row.code and f"`{row.code}`" not in manual}


@pytest.mark.parametrize("text", ["{0}", "{sensor}", "}{"])
def test_a_users_text_stays_text(text):
    assert text in faults.IMU_STOPPED.problem(topic=text, seconds=3.0).cause

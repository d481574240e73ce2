from pathlib import Path

from qcbound_ros.parameter_reference import COMMAND, page


def test_the_page_is_current():
    written = (Path(__file__).parents[1] / "docs" / "parameters.md").read_text()
    assert written == page(), f"run: {COMMAND}"

"""The one way to debounce a fault and to hold it."""

from qcbound_ros.nav.latch import Latch


def states(latch, evidence):
    """With one look a second. An x is evidence, and a # is a latch that is set."""
    shown = ""
    for t, seen in enumerate(evidence):
        latch = latch.after(t, seen == "x")
        shown += "#" if latch.is_set(t) else "."
    return shown


def test_it_sets_after_so_many_looks_in_a_row_and_clears_with_the_evidence():
    assert states(Latch(count_to_set=3), "xx.xxxx.x") == ".....##.."


def test_it_sets_after_so_long():
    assert states(Latch(time_to_set=2.5), "xxx.xxxxx.") == ".......##."


def test_it_holds_from_the_last_evidence():
    assert states(Latch(time_to_clear=2.5), ".x.x....") == ".#####.."


def test_evidence_that_is_too_brief_to_set_it_does_not_hold_it_either():
    assert states(Latch(count_to_set=2, time_to_clear=3.0), "xx.x...") == ".###..."


def test_it_clears_with_no_further_look():
    latch = Latch(time_to_clear=1.0).after(5.0)
    assert latch.is_set(5.9) and not latch.is_set(6.0)

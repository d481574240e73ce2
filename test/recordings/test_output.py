import os

import pytest

from qcbound_ros.recordings.output import OutputError, output_file, output_folder


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_text() for path in folder.rglob("*")}


def test_results_appear_only_when_they_are_whole(tmp_path):
    with output_folder(tmp_path / "a" / "b", ["x"]) as scratch:
        (scratch / "x").write_text("new")
        assert not (tmp_path / "a").exists()
    assert contents(tmp_path) == {"a": False, "a/b": False, "a/b/x": "new"}


def test_an_interruption_keeps_the_old_results(tmp_path):
    (tmp_path / "x").write_text("old")
    with pytest.raises(KeyboardInterrupt), output_file(tmp_path / "x", overwrite=True) as path:
        path.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"x": "old"}


@pytest.mark.parametrize("step", ["mkdir", "rmdir"])
def test_an_interruption_while_the_scratch_folder_is_made_or_removed_leaves_none(tmp_path, monkeypatch, step):
    real = getattr(os, step)

    def interrupted_once(*arguments, **options):
        monkeypatch.undo()
        real(*arguments, **options)
        raise SystemExit

    monkeypatch.setattr(os, step, interrupted_once)
    with pytest.raises(SystemExit), output_folder(tmp_path, []):
        pass
    assert not contents(tmp_path)


def test_nothing_is_overwritten_unless_asked_and_then_only_results(tmp_path):
    for name in ("x", "stale", "notes"):
        (tmp_path / name).write_text("old")
    with pytest.raises(OutputError, match="--overwrite"), output_folder(tmp_path, ["x", "stale"]):
        pytest.fail("the work must not start")
    with output_folder(tmp_path, ["x", "stale"], overwrite=True) as scratch:
        (scratch / "x").write_text("new")
    assert contents(tmp_path) == {"x": "new", "notes": "old"}


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(OutputError, match="exists"), output_file(tmp_path / "x") as path:
        path.write_text("ours")
        (tmp_path / "x").write_text("theirs")
    assert contents(tmp_path) == {"x": "theirs"}


def test_a_file_is_not_taken_for_a_folder_nor_a_folder_for_a_file(tmp_path):
    (tmp_path / "x").write_text("old")
    with pytest.raises(OutputError, match="is not a folder"), output_folder(tmp_path / "x" / "y", []):
        pass
    with pytest.raises(OutputError, match="is a folder"), output_file(tmp_path, overwrite=True):
        pass

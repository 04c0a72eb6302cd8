"""A set of files is written whole or not at all."""

import os

import pytest
from fishopt.data.files import write_files
from fishopt.models import InputError


def snapshot(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


def test_files_are_replaced_added_and_removed_and_others_are_kept(tmp_path):
    write_files(tmp_path, {"a": "old", "stale": "old", "mine": "notes"})
    write_files(tmp_path, {"a": "new", "figures/b": b"new"}, remove=["stale", "a", "absent"])
    assert snapshot(tmp_path) == {"a": "new", "figures/b": "new", "mine": "notes"}


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
@pytest.mark.parametrize("moves_allowed", range(6))
def test_a_fault_at_any_step_leaves_the_earlier_files(tmp_path, monkeypatch, fault, moves_allowed):
    earlier = {"a": "old", "c": "old", "stale": "old"}
    write_files(tmp_path, earlier)
    moves, replace = iter(range(100)), os.replace

    def faulty(source, target):
        if next(moves) == moves_allowed:
            raise fault
        replace(source, target)

    monkeypatch.setattr(os, "replace", faulty)
    with pytest.raises((KeyboardInterrupt, InputError)):
        write_files(tmp_path, dict.fromkeys("abc", "new"), remove=["stale"])
    assert snapshot(tmp_path) == earlier


def test_a_folder_is_never_replaced_by_a_file(tmp_path):
    write_files(tmp_path, {"a/precious": "data"})
    with pytest.raises(InputError, match="is a folder"):
        write_files(tmp_path, {"a": "text"})
    assert snapshot(tmp_path) == {"a/precious": "data"}

import errno
import os
import signal

import pytest

from blochfit import InputError
from blochfit.io.atomic import check_writable, staged_file, staged_folder


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def write(folder, text, names="abc", **options):
    with staged_folder(folder, **options) as staging:
        for name in names:
            (staging / name).write_text(text)


def test_a_new_folder_appears_only_at_the_end(tmp_path):
    with staged_folder(tmp_path / "x" / "y") as staging:
        (staging / "a").write_text("new")
        assert not (tmp_path / "x").exists()
    assert contents(tmp_path) == {"x": False, "x/y": False, "x/y/a": "new"}


def test_other_files_stay_and_stale_ones_go(tmp_path):
    write(tmp_path, "old")
    write(tmp_path, "new", "a", overwrite=True, stale=["b", "absent"])
    assert contents(tmp_path) == {"a": "new", "c": "old"}


def test_old_files_are_replaced_only_on_request(tmp_path):
    write(tmp_path, "old", "b")
    with pytest.raises(InputError, match=r"b exists.*--overwrite"):
        write(tmp_path, "new")
    with pytest.raises(InputError, match="b exists"), staged_file(tmp_path / "b"):
        pytest.fail("the work was started")
    assert contents(tmp_path) == {"b": "old"}


@pytest.mark.parametrize(
    ("cause", "seen"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "full"), InputError)],
)
def test_a_failure_while_writing_changes_nothing(tmp_path, cause, seen):
    write(tmp_path, "old")
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(seen), staged_folder(folder, overwrite=True) as staging:
            (staging / "a").write_text("half")
            raise cause
    assert contents(tmp_path) == dict.fromkeys("abc", "old")


def on_move(monkeypatch, number, action):
    calls, replace = [], os.replace

    def counted(source, target):
        calls.append(target)
        if len(calls) == number:
            action()
        replace(source, target)

    monkeypatch.setattr(os, "replace", counted)
    return calls


@pytest.mark.parametrize("move", range(1, 7))
def test_a_failure_at_any_move_restores_the_old_files(tmp_path, monkeypatch, move):
    def fail():
        raise OSError(errno.ENOSPC, "full")

    write(tmp_path, "old")
    on_move(monkeypatch, move, fail)
    with pytest.raises(InputError, match="No space left"):
        write(tmp_path, "new", overwrite=True)
    assert contents(tmp_path) == dict.fromkeys("abc", "old")


def test_ctrl_c_waits_for_the_moves_and_the_last_file_frames_them(tmp_path, monkeypatch):
    write(tmp_path, "old")
    moves = on_move(monkeypatch, 3, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new", overwrite=True, last="b")
    assert contents(tmp_path) == dict.fromkeys("abc", "new")
    assert moves[0].name == moves[-1].name == "b"


def test_a_file_and_a_folder_are_not_taken_for_each_other(tmp_path):
    (tmp_path / "file").write_text("mine")
    (tmp_path / "a").mkdir()
    with pytest.raises(InputError, match="file is not a folder"):
        check_writable(tmp_path / "file" / "maps")
    with pytest.raises(InputError, match="a is a folder"):
        write(tmp_path, "new", overwrite=True)
    assert contents(tmp_path) == {"file": "mine", "a": False}

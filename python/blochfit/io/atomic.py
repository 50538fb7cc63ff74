"""Writing that leaves either all of the new files or all of the old ones."""

import os
import secrets
import shutil
import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from blochfit.errors import InputError
from blochfit.io.options import PathLike

STAGING_PREFIX = ".blochfit-partial-"


@contextmanager
def staged_folder(
    folder: PathLike, *, overwrite: bool = False, stale: Iterable[str] = (), last: str = ""
) -> Iterator[Path]:
    """Yield an empty folder, whose files move into `folder` if the block ends without an error.

    Other files in `folder` stay. A failure to write, as on a full disk, is an InputError.

    Args:
        overwrite: whether files of the same name may be replaced.
        stale: old files that go when the new ones come, relative to `folder`.
        last: the file that vouches for the others. It goes first and comes last, so that even a
            process that is killed between two renames leaves no mixture that looks whole.
    """
    folder = Path(folder)
    work = _nearest_folder(folder) / f"{STAGING_PREFIX}{secrets.token_hex(6)}"
    try:
        (work / "new").mkdir(parents=True)
        yield work / "new"
        names = [p.relative_to(work / "new") for p in (work / "new").rglob("*") if p.is_file()]
        names.sort(key=lambda name: name == Path(last))
        refuse_existing((folder / name for name in names), overwrite)
        for name in names:
            with open(work / "new" / name, "rb") as file:
                os.fsync(file.fileno())
        with uninterrupted():
            _swap(work, folder, names, [Path(name) for name in stale])
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else error
        raise InputError(f"cannot write to {folder}: {reason}") from error
    finally:
        shutil.rmtree(work, ignore_errors=True)


@contextmanager
def staged_file(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """Yield a path of the same name to write to. Files written beside it arrive with it."""
    path = Path(path)
    refuse_existing([path], overwrite)
    with staged_folder(path.parent, overwrite=overwrite, last=path.name) as staging:
        yield staging / path.name


def refuse_existing(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse to replace a folder, and to replace a file unless `overwrite` is set."""
    for path in paths:
        if os.path.isdir(path):
            raise InputError(f"{path} is a folder; expected the name of a file to write")
        if not overwrite and os.path.lexists(path):
            raise InputError(f"{path} exists; pass --overwrite (overwrite=True) to replace it")


def check_writable(folder: PathLike) -> None:
    """Refuse a folder that cannot be written to, before the work that would fill it."""
    with staged_folder(folder):
        pass


def _nearest_folder(folder: Path) -> Path:
    """`folder` or its nearest parent that exists, from where a rename can reach it."""
    existing = next(p for p in (folder, *folder.absolute().parents) if os.path.lexists(p))
    if not os.path.isdir(existing):
        raise InputError(f"cannot write to {folder}: {existing} is not a folder")
    return existing


def _swap(work: Path, folder: Path, names: list[Path], stale: list[Path]) -> None:
    """Move the old files aside and the new ones in, and undo that if any move fails."""
    if names and not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with suppress(OSError):  # another process may have made the folder meanwhile
            os.rename(work / "new", folder)
            return
    old = [name for name in dict.fromkeys([*names[::-1], *stale]) if os.path.lexists(folder / name)]
    moves = [(folder / name, work / "old" / name) for name in old]
    moves += [(work / "new" / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is None or threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            signal.raise_signal(signal.SIGINT)

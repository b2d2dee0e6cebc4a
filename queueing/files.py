"""Writes a user's file all or nothing: a failure leaves what was there before, and no stub."""

import contextlib
import errno
import filecmp
import itertools
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from queueing.errors import InputError, RunError


def write_file(path: Path, content: str | bytes, *, keep: bool = False) -> Path | None:
    """With `keep`, a file that is there with other content lives on beside the new one. Returns where, if it does."""
    kept = None
    with replacing(path) as draft:
        draft.write_bytes(content if isinstance(content, bytes) else content.encode(errors="replace"))
        if keep and path.is_file() and not filecmp.cmp(path, draft, shallow=False):
            kept = _keep(path)
    return kept


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, with the suffix of `path`. It takes the place of `path` if the block ends well."""
    with writing(path):
        if _is_stream(path):
            yield path
            return
        target = Path(os.path.realpath(path))  # a link stays a link
        with _draft_of(target) as draft:
            yield draft
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
            draft.replace(target)


def check_writable(path: Path, option: str = "--out") -> None:
    """For a command to call before its work, so that the work is not lost for want of a place to put it."""
    try:
        if not _is_stream(path):
            with _draft_of(Path(os.path.realpath(path))) as draft:
                draft.unlink()  # at once, since Ctrl-C may cut the tidying short
    except OSError as error:
        raise InputError(f"{option}: cannot write {path}: {error.strerror}.") from None


@contextlib.contextmanager
def writing(path: Path | str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}. What was written before is kept.") from None


def _is_stream(path: Path) -> bool:
    """Such as /dev/stdout, which has no content to lose and must not be replaced."""
    return path.is_char_device() or path.is_fifo()


@contextlib.contextmanager
def _draft_of(target: Path) -> Iterator[Path]:
    """An empty file beside `target`, which is gone afterwards."""
    if target.is_dir():
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if target.exists() and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".{secrets.token_hex(6)}.part{target.suffix[:20]}")
    try:
        draft.touch(exist_ok=False)  # in here, so that Ctrl-C leaves none behind
        if target.exists():
            with contextlib.suppress(OSError):  # not every file system has modes
                shutil.copymode(target, draft)
        yield draft
    finally:
        with contextlib.suppress(OSError):  # it has taken the target's place, or was never made
            draft.unlink()


def _keep(path: Path) -> Path:
    """The name keeps its suffix, so that the old file still opens as what it is."""
    names = (path.with_stem(f"{path.stem}.old{number if number > 1 else ''}") for number in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    with replacing(kept) as draft:
        shutil.copy2(path, draft)
    return kept

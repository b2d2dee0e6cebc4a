import errno
import os

import pytest

from queueing.errors import InputError, RunError
from queueing.files import check_writable, replacing, write_file


@pytest.mark.parametrize(
    ("fault", "seen"), [(OSError(errno.ENOSPC, "No space left"), RunError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_write_that_fails_leaves_the_old_file_and_no_stub(tmp_path, fault, seen):
    def write_half(path):
        with replacing(path) as draft:
            draft.write_text("half")
            raise fault

    (tmp_path / "old.html").write_text("good")
    for name in ("old.html", "new.html"):
        with pytest.raises(seen):
            write_half(tmp_path / name)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old.html": "good"}


def test_every_version_that_differs_is_kept_under_a_name_of_its_own(tmp_path):
    path = tmp_path / "service.toml"
    kept = [write_file(path, text, keep=True) for text in ("a", "a", "b", "c")]
    assert kept == [None, None, tmp_path / "service.old.toml", tmp_path / "service.old2.toml"]
    assert [each.read_text() for each in (*kept[2:], path)] == ["a", "b", "c"]


def test_a_link_stays_a_link_and_a_private_file_stays_private(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    write_file(tmp_path / "link", "new")
    assert (tmp_path / "link").is_symlink()
    assert ((tmp_path / "real").read_text(), (tmp_path / "real").stat().st_mode & 0o777) == ("new", 0o600)


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_file(tmp_path / "pipe", "through", keep=True)
    assert os.read(reader, 100) == b"through"
    os.close(reader)


def test_a_place_that_cannot_be_written_is_refused_before_the_work(tmp_path):
    check_writable(tmp_path / "fine.toml")
    for path, cause in ((tmp_path, "Is a directory"), (tmp_path / "no" / "such.toml", "No such file")):
        with pytest.raises(InputError, match=f"--out: cannot write .*{cause}"):
            check_writable(path)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("act", [check_writable, lambda path: write_file(path, "new")], ids=["check", "write"])
def test_an_interrupt_just_after_the_draft_is_made_leaves_none(tmp_path, monkeypatch, act):
    def interrupt(*paths):
        raise KeyboardInterrupt

    (path := tmp_path / "mine.toml").write_text("old")
    monkeypatch.setattr("shutil.copymode", interrupt)
    with pytest.raises(KeyboardInterrupt):
        act(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"

"""The rows of a fast real run, which are binary until it ends."""

import contextlib

import numpy as np
import pandas as pd
import pytest

import hedgelab
from dispatcher.harness.recorder import Recorder
from dispatcher.virtual import interpreted
from queueing.records import run_folder
from queueing.records.run_folder import FolderWriter, read_copies, read_jobs
from tests.support import scenario

TABLES = ("jobs.csv", "copies.csv", "samples.csv")
LOADED = scenario(policy={"name": "redundancy-d", "d": 2}, rate=0.3, jobs=1500)


@contextlib.contextmanager
def recorded(folder, binary):
    with contextlib.closing(FolderWriter(folder, LOADED, 1500, binary=binary)) as writer:
        recorder = Recorder(LOADED, 1500, writer)
        interpreted.simulate(LOADED, recorder)
        yield recorder


def files(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_finished_folder_is_byte_for_byte_what_it_would_have_been(tmp_path):
    for name in ("text", "binary"):
        with recorded(tmp_path / name, name == "binary") as recorder:
            recorder.finish()
    assert files(tmp_path / "binary") == files(tmp_path / "text")
    for table in TABLES:
        assert (tmp_path / "binary" / table).read_bytes() == (tmp_path / "text" / table).read_bytes()


def test_a_run_that_was_killed_in_the_middle_of_a_row_is_read_and_reported(tmp_path):
    with recorded(text := tmp_path / "text", False), recorded(binary := tmp_path / "binary", True):
        pass
    for name, read in (("jobs.bin", read_jobs), ("copies.bin", read_copies)):
        (binary / name).write_bytes((binary / name).read_bytes()[:-5])
        whole, cut = (pd.DataFrame(np.concatenate(list(read(each)))) for each in (text, binary))
        pd.testing.assert_frame_equal(whole[:-1], cut)
    (summary,) = hedgelab.report(binary).summaries
    assert summary.partial and summary.measured.jobs == 1499


@pytest.mark.parametrize("content", [b"", b"nonsense\n", b'[["job","O"]]\n12345678', b'[["job","what"]]\n'])
def test_other_content_is_refused_by_name(tmp_path, content):
    (tmp_path / "jobs.bin").write_bytes(content)
    with pytest.raises(hedgelab.InputError, match=r"jobs\.bin: cannot be read"):
        list(read_jobs(tmp_path))


def test_a_disk_that_fills_while_they_become_csv_loses_no_row(tmp_path, monkeypatch):
    def full(rows):
        raise OSError(28, "No space left on device")

    with recorded(tmp_path, True) as recorder:
        monkeypatch.setattr(run_folder, "_rows_as_csv", full)
        recorder.finish()
    assert "No space left" in recorder.record.error
    assert files(tmp_path) == ["copies.bin", "jobs.bin", "samples.csv", "scenario.toml"]
    assert sum(map(len, read_jobs(tmp_path))) == 1500


def test_a_fast_real_run_has_binary_rows_until_it_ends(tmp_path):
    during, fast = set(), {"run.time_unit": "1ms", "servers.count": 40, "run.processes": 1, "run.jobs": 150}

    def look(label, done, planned):
        during.update(files(tmp_path) if label == "running" else ())

    hedgelab.run("independent", fast, out=tmp_path, progress=look)
    assert {"jobs.bin", "copies.bin"} <= during and not list(tmp_path.glob("*.bin"))
    assert sorted(pd.read_csv(tmp_path / "jobs.csv").job) == list(range(150))

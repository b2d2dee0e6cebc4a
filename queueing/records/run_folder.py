"""A run folder: scenario.toml, summary.json, and jobs.csv, copies.csv and samples.csv, which grow as the run goes.

A fast real run has no time to spell out numbers. Its rows go to jobs.bin and copies.bin, and become CSV when it ends.
Such a file is a line of JSON with numpy's description of a row, and then the rows.
"""

import contextlib
import io
import itertools
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import tomli_w
from msgspec.structs import replace

from queueing.errors import InputError
from queueing.files import replacing, write_file, writing
from queueing.records.rows import COPY, JOB, OUTCOMES, Record, Rows, Sample
from queueing.scenario import loading
from queueing.scenario.header_secrets import without_secrets
from queueing.scenario.schema import Scenario

_BYTES_A_ROW = 110
_WORDS = np.fromiter(map(msgspec.Raw, OUTCOMES), object)  # written without quotes
_encode_lines = msgspec.json.Encoder().encode_lines
# The last columns of jobs.csv and copies.csv, with their values where an older folder lacks them.
_LATER_COLUMNS = {"client": "1", "delay": "nan", "retries": "0", "attempt": "0"}
_SAMPLE_COLUMNS = Sample._fields[:-1]
_TABLES = {"jobs": JOB, "copies": COPY}


def create_folder(out: Path | str | None, name: str) -> Path:
    """An empty folder: `out`, or a new one under runs/. One that holds anything is never used."""
    label = "".join(letter if letter.isalnum() else "-" for letter in name[:60])
    stem = f"runs/{time.strftime('%Y%m%d-%H%M%S')}-{label}"
    for attempt in itertools.count(1):
        path = Path(out or (stem if attempt == 1 else f"{stem}-{attempt}"))
        try:
            path.mkdir(parents=True, exist_ok=out is not None)
            if any(path.iterdir()):
                raise InputError(f"--out: {path} already holds files, and is never overwritten. Name a new folder.")
            return path
        except OSError as error:
            if out is not None or not path.exists():
                raise InputError(f"--out: cannot create the folder {path}: {error.strerror}.") from None
    raise AssertionError


class FolderWriter:
    """Rows are written unbuffered, so a run that is killed leaves all but its last moments."""

    def __init__(
        self, out: Path | str | None, scenario: Scenario, jobs: int, *, twin: bool = False, binary: bool = False
    ) -> None:
        """The folder of a `twin` lies inside that of its run, and has neither a scenario nor copies.

        A `binary` one needs a call to `finish`.
        """
        self.path, self.binary = create_folder(out, scenario.name), binary
        self._files: dict[str, io.FileIO] = {}
        self._made = [self.path] if out is None else []
        try:
            self._begin(scenario, jobs, twin)
        except (OSError, InputError) as error:
            self.close()
            with contextlib.suppress(OSError):  # or the next try would be refused for what this one left
                for path in reversed(self._made):
                    (path.rmdir if path.is_dir() else path.unlink)()
            if isinstance(error, InputError):
                raise
            raise InputError(f"--out: cannot write in {self.path}: {error.strerror}.") from None

    def add(self, rows: Rows) -> None:
        """Of jobs or of copies."""
        self._append("jobs" if rows.dtype == JOB else "copies", rows.tobytes() if self.binary else _rows_as_csv(rows))

    def add_sample(self, sample: Sample) -> None:
        self._append("samples", _as_csv([(*sample[:-1], *sample.backlog)]))

    def finish(self) -> None:
        """Turn binary rows into CSV. Each table is whole at every moment, in one form or the other."""
        for name, dtype in _TABLES.items() if self.binary else ():
            with replacing(self.path / f"{name}.csv") as draft, draft.open("wb") as file:
                file.write(_header(dtype.names or ()))
                file.writelines(map(_rows_as_csv, _read_binary(self.path / f"{name}.bin", 2**10)))
            self._files.pop(name).close()
            (self.path / f"{name}.bin").unlink()

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    def _begin(self, scenario: Scenario, jobs: int, twin: bool) -> None:
        needed, free = jobs * 2 * _BYTES_A_ROW + 2**17, shutil.disk_usage(self.path).free
        if needed > free:
            raise InputError(
                f"--out: the records need at least {needed / 1e6:,.1f} MB, and the disk of {self.path} has "
                f"{free / 1e6:,.1f} MB free. Make room, name another folder or run fewer jobs."
            )
        backlogs = [f"backlog_{number}" for number in range(1, len(scenario.job_classes) + 1)]
        if not twin:
            self._write_scenario(scenario)
        self._open("samples.csv", _header((*_SAMPLE_COLUMNS, *backlogs)))
        for name in ("jobs",) if twin else _TABLES:
            if self.binary:
                self._open(f"{name}.bin", msgspec.json.encode(_TABLES[name].descr) + b"\n")
            else:
                self._open(f"{name}.csv", _header(_TABLES[name].names or ()))

    def _open(self, name: str, header: bytes) -> None:
        self._files[Path(name).stem] = file = self._create(name)
        file.write(header)

    def _create(self, name: str) -> io.FileIO:
        file = io.FileIO(self.path / name, "x")
        self._made.append(self.path / name)
        return file

    def _append(self, name: str, data: bytes) -> None:
        if file := self._files.get(name):
            with writing(file.name):
                while data:
                    data = data[file.write(data) :]

    def _write_scenario(self, scenario: Scenario) -> None:
        kept: dict[str, str] = {}

        def keep(file: str) -> str:
            if file not in kept:
                if not kept:
                    (self.path / "inputs").mkdir()
                    self._made.append(self.path / "inputs")
                kept[file] = f"inputs/{len(kept) + 1}-{Path(file).name}"
                self._create(kept[file]).close()
                shutil.copyfile(file, self.path / kept[file])
            return kept[file]

        with io.BufferedWriter(self._create("scenario.toml")) as file:
            tomli_w.dump(loading.map_files(without_secrets(loading.to_data(scenario)), keep), file)


def _header(columns: Sequence[str]) -> bytes:
    return ",".join(columns).encode() + b"\n"


def _rows_as_csv(rows: Rows) -> bytes:
    columns = [_WORDS[rows[name]] if name == "outcome" else rows[name] for name in rows.dtype.names or ()]
    return _as_csv(list(zip(*(each.tolist() for each in columns), strict=True)))


def _as_csv(rows: Sequence[tuple[Any, ...]]) -> bytes:
    """Lines of JSON lists are CSV but for their brackets, and this encoder is far faster than the csv module."""
    return _encode_lines(rows).replace(b"[", b"").replace(b"]", b"").replace(b"null", b"")


def write_json(path: Path, value: Any) -> None:
    write_file(path, msgspec.json.format(msgspec.json.encode(value)) + b"\n")


def write_scenario(path: Path, scenario: Scenario) -> None:
    write_file(path, tomli_w.dumps(without_secrets(loading.to_data(scenario))))


def read_scenario(folder: Path) -> Scenario:
    if not (folder / "scenario.toml").is_file():
        raise InputError(f"{folder}: not a run folder, as it has no scenario.toml.")
    scenario = loading.load_file(folder / "scenario.toml", stored=True)
    if not scenario.backends:
        return scenario
    headers = without_secrets(scenario.backends.headers, "backends.headers")  # earlier releases saved them as given
    return replace(scenario, backends=replace(scenario.backends, headers=headers))


def scenario_text(folder: Path) -> str:
    """scenario.toml as it may be shown: as it is, unless it holds a header that may be a secret."""
    data = loading.read_file(folder / "scenario.toml")
    if (shown := without_secrets(data)) != data:
        return tomli_w.dumps(shown)
    return (folder / "scenario.toml").read_text(encoding="utf-8", errors="replace")


def read_jobs(folder: Path) -> Iterator[Rows]:
    """The rows of jobs.csv, a block at a time, in the order in which the jobs left."""
    return _read_rows(folder / "jobs.csv", JOB)


def read_copies(folder: Path) -> Iterator[Rows]:
    return _read_rows(folder / "copies.csv", COPY)


def read_samples(folder: Path, scenario: Scenario) -> list[Sample]:
    dtype = np.dtype([(name, "f8") for name in _SAMPLE_COLUMNS] + [("backlog", "i8", (len(scenario.job_classes),))])
    return [
        Sample(time, int(arrived), busy_time, job_time, tuple(backlog.tolist()))
        for block in _read_rows(folder / "samples.csv", dtype)
        for time, arrived, busy_time, job_time, backlog in block.tolist()
    ]


def read_record(folder: Path, scenario: Scenario) -> Record:
    """Works on the folder of a killed run too: jobs that have no row count as unfinished."""
    samples = read_samples(folder, scenario)
    marks = np.union1d([0], np.array([sample.arrived for sample in samples], np.int64))
    record = Record.with_marks(max([marks[-1], *(rows["job"].max() + 1 for rows in read_jobs(folder))]), marks)
    record.samples = samples
    for rows in read_jobs(folder):
        record.add(rows)
    return record


def _read_rows(path: Path, dtype: np.dtype[np.void]) -> Iterator[Rows]:
    if not path.exists() and path.with_suffix(".bin").exists():
        path = path.with_suffix(".bin")
    try:
        yield from _read_binary(path, 2**16) if path.suffix == ".bin" else _read_csv(path, dtype)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"{path}: cannot be read as a run's records: {getattr(error, 'strerror', error)}") from None


def _read_binary(path: Path, block: int) -> Iterator[Rows]:
    with path.open("rb") as file:
        dtype = np.dtype(msgspec.json.decode(file.readline(2**12), type=list[tuple[str, str]]))
        if dtype != _TABLES[path.stem]:
            raise ValueError("its columns are not those of this release")
        while rows := len(data := file.read(block * dtype.itemsize)) // dtype.itemsize:  # it may end in half a row
            yield np.frombuffer(data, dtype, rows)


def _read_csv(path: Path, dtype: np.dtype[np.void]) -> Iterator[Rows]:
    with path.open(encoding="ascii") as file:
        header = file.readline().strip().split(",")
        missing = [_LATER_COLUMNS[name] for name in dtype.names or () if name in _LATER_COLUMNS.keys() - header]
        while lines := file.readlines(2**23):
            text = "".join(lines)
            text = text[: text.rfind("\n") + 1]  # a killed run may end in half a row
            text = text.replace(",,", ",nan,").replace(",,", ",nan,").replace(",\n", ",nan\n")
            text = text.replace("\n", ",".join(["", *missing]) + "\n")
            for code, word in enumerate(OUTCOMES):
                text = text.replace(word, str(code))
            if text:
                yield np.loadtxt(io.StringIO(text), dtype, delimiter=",", ndmin=1)

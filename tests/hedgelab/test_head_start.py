import json
import subprocess

import hedgelab
from dispatcher.virtual.engine.loop import advance
from hedgelab.head_start import start_compiling
from tests.support import command, wait_for

SMALL = ("simulate", "hedging", "--set", "run.jobs=51000", "--json")


def test_the_first_answer_does_without_the_compiler_and_the_next_is_the_same_from_it(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first = json.loads(command(*SMALL).stdout)
    wait_for(lambda: any(tmp_path.rglob("*.nbc")), "the engine to be compiled in the background")
    second = json.loads(command(*SMALL).stdout)
    assert (first["engine"], second["engine"]) == ("general", "compiled")
    assert first["measured"]["p99"] == second["measured"]["p99"]
    assert len([*tmp_path.rglob("*.nbc")]) == 1


def test_further_short_runs_neither_wait_for_the_compiler_nor_start_it_again(monkeypatch):
    started = []
    monkeypatch.setattr(type(advance), "missing", True)
    monkeypatch.setattr(subprocess, "Popen", lambda words, **options: started.append(words))
    start_compiling.cache_clear()
    assert [hedgelab.simulate("hedging", {"run.jobs": 100}).engine for _ in range(2)] == ["general"] * 2
    assert len(started) == 1
    start_compiling.cache_clear()

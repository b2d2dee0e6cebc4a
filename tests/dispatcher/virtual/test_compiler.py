import subprocess
import sys

PROGRAM = """
from dispatcher.virtual.compiler import EntryPoint
def double(x):
    return 2 * x
print(EntryPoint(double, 1)(21))
"""


def test_a_cache_that_is_damaged_or_cannot_be_written_only_costs_a_compilation(tmp_path, monkeypatch):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "cache"))

    def run():
        done = subprocess.run([sys.executable, program], capture_output=True, text=True)
        assert (done.stdout, done.stderr) == ("42\n", "")

    run()
    (index,), (code,) = cache.rglob("*.nbi"), cache.rglob("*.nbc")
    index.write_bytes(index.read_bytes()[:30])
    run()
    assert len(index.read_bytes()) > 30
    code.unlink()
    code.mkdir()  # which not even root can write over
    run()


def test_one_process_compiles_for_all_even_where_the_cache_holds_code_that_is_out_of_date(tmp_path, monkeypatch):
    program = tmp_path / "program.py"
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_DEBUG_CACHE", "1")
    for source in (PROGRAM, PROGRAM + "# changed\n"):
        program.write_text(source)
        both = [subprocess.Popen([sys.executable, program], stdout=subprocess.PIPE, text=True) for _ in range(2)]
        said = "".join(each.communicate()[0] for each in both)
        assert (said.count("data saved"), said.count("data loaded")) == (1, 1)

"""A secret is planted wherever a user can put one, and looked for in all that the commands say, serve and write."""

import contextlib
import json
import random
import shutil
import signal
from pathlib import Path

import pytest
import tomli_w
from aiohttp import web

import hedgelab
from hedgelab import cli
from tests.backends import handling, in_thread, live_scenario, refusing
from tests.support import COMMAND, get, started

S = "hunter2"
HEADERS = {
    "X-Key": S,
    "X-Whatever": f"{S} x",
    "Cookie": f"a={S}; b=${{KEY}}",
    "Authorization": "Bearer ${KEY}",
    "Accept": "text/plain",
}
REQUESTS = (
    f"/a?key={S}\nGET /b;jsessionid={S}#access_token={S}\nPOST /c?key={S}\n"
    + json.dumps({"path": "/d?key=${KEY}", "headers": {"Cookie": S}, "body": {"password": S}})
    + "\n"
)
SEEN = []


async def backend(request):
    SEEN.append(request.headers)
    return web.Response(text=S, headers={"Set-Cookie": S})


@pytest.fixture(scope="module")
def urls():
    with in_thread(handling(backend), handling(backend)) as found:
        yield found


@pytest.fixture
def say(tmp_path, monkeypatch, capfd):
    """Runs a command in the folder, where only what is under given/ may hold the secret. Returns its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KEY", S)
    monkeypatch.setenv("HEDGELAB_TOKEN", S)
    Path("given").mkdir()

    def command(*words):
        code = cli.execute([*map(str, words)])
        command.said = "".join(capfd.readouterr())
        assert S not in command.said and len(command.said) < 100_000, command.said
        written = [path for path in Path().rglob("*") if path.is_file() and path.parts[0] != "given"]
        assert not [path for path in written if S.encode() in path.read_bytes() or S in str(path)]
        return code

    return command


def scenario(urls, lines=REQUESTS, **backends):
    data = live_scenario(Path("given").absolute(), urls[:2], lines=lines, headers=HEADERS)
    data["backends"] |= backends
    Path("given/s.toml").write_text(tomli_w.dumps(data))
    return "given/s.toml"


@pytest.mark.parametrize(
    "words",
    [
        "run --live --out out --json",
        "simulate --out out",
        "sweep --vary arrivals.rate=100,200 --cores 1 --out out",
        "sweep --vary arrivals.rate=200 --real --live --out out",
        "advise --policies jsq --effort 0.01 --out out",
        "capacity --out out --set servers.slots=1 --set run.jobs=null --effort 0.01",
        "drill --only one-down --replications 1 --out out",
    ],
)
def test_a_scenario_s_headers_and_requests_reach_the_backends_alone(say, urls, words):
    SEEN.clear()
    verb, *more = words.split()
    assert say(verb, scenario(urls), *more, "--set", f"backends.headers.X-Set={S}") == 0, say.said
    if verb != "capacity":
        assert say("report", "out") == 0, say.said
    assert len(SEEN) == (40 if "--live" in words else 0)
    assert all(seen["X-Key"] == seen["X-Set"] == S and seen["Cookie"] in (S, f"a={S}; b={S}") for seen in SEEN)


def test_a_saved_scenario_names_the_variables_that_it_needs_and_keeps_what_is_harmless(say, urls):
    assert say("run", scenario(urls), "--live", "--out", "out") == 0 and "${HEDGELAB_HEADER_X_KEY}" in say.said
    saved = hedgelab.load("out").backends.headers
    assert {name for name, value in HEADERS.items() if saved[name] == value} == {"Authorization", "Accept"}
    assert say("run", "out", "--live") == 2 and "HEDGELAB_HEADER_X_KEY is not set" in say.said


def test_a_run_that_was_stored_with_a_literal_header_opens_and_its_report_leaves_it_out(say, urls):
    for name, value in (("one", S), ("two", f"{S}b")):
        shutil.copytree(Path(__file__).parent / "stored/run-format-1", f"given/{name}")
        with Path(f"given/{name}/scenario.toml").open("a") as file:
            file.write(f'\n[backends]\nurls = ["{urls[0]}"]\nheaders = {{ X-Key = "{value}" }}\n')
    assert hedgelab.load("given/one").backends.headers == {"X-Key": S}
    assert say("report", "given/one", "given/two", "--out", "report.html") == 0, say.said


def test_probe_sends_its_headers_and_saves_none(say, urls):
    SEEN.clear()
    Path("given/requests.txt").write_text(REQUESTS)
    headers = [word for name, value in HEADERS.items() for word in ("--header", f"{name}: {value}")]
    say("probe", *urls, "--requests", "given/requests.txt", "--out", "s.toml", "--duration", "2s", *headers)
    assert SEEN and {seen["X-Key"] for seen in SEEN} == {S}


def test_the_proxy_shows_nothing_of_what_passes_through(say, urls):
    words = "serve", scenario(urls), "--live", "--proxy", ":0", "--listen", ":0"
    with started(*COMMAND, *words) as proxy:
        page = proxy.says(r"Live at (\S+)/ ")[1]
        assert get(f"{proxy.url}/a;id={S}?key={S}", S.encode(), {"Authorization": S}) == S
        with contextlib.suppress(OSError):
            get(f"{proxy.url}/", headers={f"Bad {S}": S})
        shown = [get(f"{page}/{route}") for route in ("", "metrics", "state", "history")]
        assert proxy.finish(signal.SIGTERM)[0] == 130 and S not in "".join([*shown, proxy.log.read_text()])


@pytest.mark.parametrize(
    "backends",
    [
        {"urls": [f"http://me:{S}@localhost"]},
        {"urls": [f"me:{S}@localhost"]},
        {"urls": [f"http://localhost/?key={S}"]},
        {"urls": f"http://me:{S}{'x' * 60}@localhost"},
        {"urls": [{"password": S}]},
        {"url": f"http://me:{S}@localhost"},
        {"headers": f"Cookie: {S}"},
        {"headers": [f"Cookie: {S}"]},
        {"headers": {"Cookie": [S]}},
        {"headers": {f"Cookie: {S}": ""}},
        {"headers": {"Authorization": f"Bearer {S}"}},
        {"headers": {"A": f"{S}\nB: c"}},
        {f"Cookie: {S}": ""},
        {"requests": f"http://localhost/a?key={S}"},
        {"lines": f"http://me:{S}@localhost/"},
        {"lines": f"/a b?key={S} c"},
        {"lines": f"{S} /a"},
        {"lines": f'{{"path": "/", "headers": "Cookie: {S}"}}'},
        {"lines": f'{{"path": "/", "Cookie: {S}": ""}}'},
        {"lines": f'{{"path": "/?key={S}'},
    ],
    ids=str,
)
def test_a_mistake_in_the_backends_is_refused_without_its_value(say, backends):
    with refusing() as url:
        backends = json.loads(json.dumps(backends).replace("localhost", url.removeprefix("http://")))
        path = scenario([url], **{key: value for key, value in backends.items() if key != "urls"})
        more = ["--set", f"backends.urls={json.dumps(backends['urls'])}"] if "urls" in backends else []
        assert say("run", path, "--live", *more) == 2


@pytest.mark.parametrize(
    "words",
    [
        ["probe", f"http://me:{S}@HOST"],
        ["probe", "http://HOST", "--header", f"Bearer {S}"],
        ["probe", "http://HOST", "--header", f"Bearer {S}: x"],
        ["probe", "http://HOST", "--header", "Cookie:", f"a={S}"],
        ["predict", f"http://me:{S}@localhost/s.toml"],
        ["predict", "default", f"http://me:{S}@localhost"],
        ["predict", "--set", f"backends.headers.Cookie:{S}"],
        ["predict", "--set", f"backends.headers.Cookie: {S}=1"],
        ["predict", "--set", f"backends=http://me:{S}{'x' * 60}@localhost"],
        ["predict", "--set", f"run.workers=me:{S}@localhost:1"],
        ["predict", "--set", f"run.token={S}"],
        ["serve", "--listen", f"http://me:{S}@localhost"],
        ["fit", f"https://localhost/access.log?signature={S}"],
        ["report", f"https://me:{S}@localhost/run"],
    ],
    ids=" ".join,
)
def test_a_mistake_on_the_command_line_is_refused_without_its_value(say, words):
    Path("given/requests.txt").write_text("/\n")
    more = ["--requests", "given/requests.txt", "--out", "s.toml"] if words[0] == "probe" else []
    with refusing() as url:
        assert say(*(word.replace("HOST", url.removeprefix("http://")) for word in words), *more) == 2


PATHS = f"/a?key={S}", f"/b;jsessionid={S}", f"/c#access_token={S}", f"http://me:{S}@shop/d"
LINES = {
    "nginx": '192.0.2.1 - S [24/Jun/2025:10:{clock} +0000] "GET {path} HTTP/1.1" 200 5 "http://a/?k=S" "S" {took:.3f}',
    "json": '{{"time": {time}, "duration_s": {took}, "path": "{path}", "cookie": "S", "server": "http://me:S@a:80"}}',
    "csv": "{time},{took},{path},S",
    "unknown": "{clock} user=me password=S Authorization: Bearer S {path}",
}


@pytest.mark.parametrize("kind", LINES)
@pytest.mark.parametrize(
    "more", [[], ["--json"], ["--endpoint", "/b"], ["--endpoint", "/none"], ["--time-field", "no"]], ids=" ".join
)
def test_nothing_that_a_log_holds_is_repeated(say, kind, more):
    chance, line = random.Random(1), LINES[kind].replace("S", S)
    lines = ["time,duration_s,path,cookie"] if kind == "csv" else []
    for number in range(240):
        clock, took = f"{number // 60:02}:{number % 60:02}", chance.uniform(0.01, 0.1)
        lines.append(line.format(clock=clock, time=1.75e9 + number + took, took=took, path=PATHS[number % 4]))
    lines[100:100] = [lines[99][:-12], f"panic: token={S}"]
    Path("given/access.log").write_text("\n".join(lines))
    code = say("fit", "given/access.log", "--out", "s.toml", "--servers", 1, "--slots", 4, *more)
    assert code == (2 if kind == "unknown" or {"/none", "no"} & set(more) else 0), say.said

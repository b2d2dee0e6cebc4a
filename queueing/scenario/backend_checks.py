"""What [backends] must satisfy. It is saved with every run, so it may hold no secret, and no message quotes it."""

import re
from urllib.parse import urlsplit

from queueing.scenario.schema import Scenario
from queueing.scenario.unused import Faults
from queueing.values import seconds

TOKEN = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")  # a method, or a header's name
VARIABLE = re.compile(r"\$\{(\w+)\}")
_SECRET = re.compile(
    r"auth|cookie|token|secret|passw|credential|session|signature|(api|access|subscription).?key", re.I
)


def backend_faults(scenario: Scenario) -> Faults:
    if "@" in str(scenario.run.workers):
        yield "run.workers", "an address is HOST:PORT, with no user or password. The secret is HEDGELAB_TOKEN."
    if not (backends := scenario.backends):
        return
    if not backends.urls:
        yield "backends.urls", "is empty. Give one URL a server."
    for number, url in enumerate(backends.urls, 1):
        if fault := _url_fault(url):
            yield f"backends.urls.{number}", fault
    for name, value in (backends.headers or {}).items():
        if not TOKEN.fullmatch(name):
            yield "backends.headers", "a header's name is one word, such as Authorization."
        if _SECRET.search(name) and not VARIABLE.search(value):
            advice = 'Put it in an environment variable, and write "${NAME}" in its place.'
            yield f"backends.headers.{name}", f"looks like a secret, and a scenario is saved with its runs. {advice}"
    if not all(map(TOKEN.fullmatch, backends.safe_methods)):
        yield "backends.safe_methods", 'give each method on its own, as in ["POST", "PUT"].'
    for key in ("timeout", "max_duration"):
        if seconds(getattr(backends, key)) is None:
            yield f"backends.{key}", 'give a wall time such as "30s".'


def _url_fault(url: str) -> str | None:
    if "@" in url:
        return 'a URL may hold no user or password. Send a header instead, such as Authorization = "Basic ${NAME}".'
    if "?" in url or "#" in url:
        return "a backend's URL has no query. That goes in the file of requests."
    try:
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and re.fullmatch("[!-~]+", url):
            parts.hostname.encode("idna")
            return None
    except ValueError:
        pass
    return 'not the URL of a backend. Give one such as "http://127.0.0.1:8001" or "https://replica-1.example".'

"""What happens to latency if I replicate requests this way, and will it stay stable?

    import hedgelab
    result = hedgelab.simulate("riq", {"policy.d": 3})
    print(result.measured.mean, result.theory.mean)

This package is the whole public interface. Its names load on first use, so that `hedgelab --help` answers at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hedgelab import _shadowing

_shadowing.guard()

if TYPE_CHECKING:
    from analysis.results.summary import Summary as Summary
    from dispatcher.core.job import Copy as Copy
    from dispatcher.core.job import Job as Job
    from dispatcher.core.policies import Policy as Policy
    from dispatcher.core.policies import Servers as Servers
    from hedgelab.api import predict as predict
    from hedgelab.api import simulate as simulate
    from hedgelab.checkup import doctor as doctor
    from hedgelab.http_servers import backends as backends
    from hedgelab.real import run as run
    from hedgelab.real import serve as serve
    from hedgelab.results import Result as Result
    from hedgelab.scenarios import examples as examples
    from hedgelab.scenarios import load as load
    from queueing.errors import InputError as InputError
    from queueing.errors import RunError as RunError
    from queueing.scenario.schema import Scenario as Scenario

_HOMES = {
    "run": "hedgelab.real",
    "serve": "hedgelab.real",
    "probe": "hedgelab.studies.probe",
    "backends": "hedgelab.http_servers",
    "doctor": "hedgelab.checkup",
    "simulate": "hedgelab.api",
    "predict": "hedgelab.api",
    "capacity": "hedgelab.studies.capacity",
    "drill": "hedgelab.studies.drill",
    "sweep": "hedgelab.studies.sweep.study",
    "fit": "hedgelab.studies.fit",
    "advise": "hedgelab.studies.advise",
    "reproduce": "hedgelab.studies.reproduce",
    "report": "hedgelab.reports",
    "load": "hedgelab.scenarios",
    "examples": "hedgelab.scenarios",
    "Scenario": "queueing.scenario.schema",
    "Summary": "analysis.results.summary",
    "Result": "hedgelab.results",
    "Policy": "dispatcher.core.policies",
    "Job": "dispatcher.core.job",
    "Copy": "dispatcher.core.job",
    "Servers": "dispatcher.core.policies",
    "InputError": "queueing.errors",
    "RunError": "queueing.errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hedgelab' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__

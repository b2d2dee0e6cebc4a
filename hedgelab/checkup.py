"""`doctor`: what timing this machine can deliver."""

from analysis.results.formats import Table
from analysis.results.summary import Summary
from dispatcher.harness.resources import free_memory, most_processes
from dispatcher.real.calibration import Machine, choose_time_unit, most_copies_a_second
from hedgelab.real import measure_machine
from hedgelab.scenarios import Source, load
from queueing.scenario.loading import Overrides
from queueing.values import wall_time

_PROBE_S = 3.0
_STALLS = "This machine stalls. Close other work, or expect runs to be marked invalid."


class Checkup(Summary, kw_only=True):
    machine: Machine
    time_unit_s: float  # what "auto" would pick for the scenario
    jobs_a_second: float  # of the scenario, at that unit
    most_copies_a_second: float  # that "auto" would ask of the dispatcher
    most_processes: int
    free_memory_bytes: int

    def tables(self) -> list[Table]:
        machine = self.machine
        longest = f", the longest {machine.longest_stall_s * 1e3:,.0f} ms" if machine.stalls else ""
        rows = [
            ["timer", machine.timer],
            ["usable cores", f"{machine.cores:.3g}"],
            ["free memory", f"{self.free_memory_bytes >> 20:,} MB"],
            ["an arrival is late by", f"{machine.arrival_lateness_s * 1e6:,.0f} µs"],
            ["a completion is late by", f"{machine.completion_lateness_s * 1e6:,.0f} µs"],
            ["a cancellation's round trip", f"{machine.cancellation_lateness_s * 1e6:,.0f} µs"],
            ["dispatcher's CPU time a copy", f"{machine.cpu_per_copy_s * 1e6:,.0f} µs"],
            ["stalls over 20 ms", f"{machine.stalls}{longest}"],
        ]
        return [Table([f"measured over {_PROBE_S:g} s", ""], rows)]


def doctor(scenario: Source = None, overrides: Overrides | None = None, *, token: str | None = None) -> Checkup:
    """Measure this machine, with the scenario's remote workers if it has any, and say what that allows the scenario."""
    loaded = load(scenario, overrides)
    machine, *_ = machines = measure_machine(loaded, _PROBE_S, token)
    unit_s, processes = choose_time_unit(loaded, *machines), most_processes()
    copies = max(map(most_copies_a_second, machines))
    return Checkup(
        name=loaded.name,
        command="doctor",
        machine=machine,
        time_unit_s=unit_s,
        jobs_a_second=loaded.total_rate / unit_s,
        most_copies_a_second=copies,
        most_processes=processes,
        free_memory_bytes=free_memory(),
        verdict=(
            f"For figures within 2%, this scenario needs a time unit of {wall_time(unit_s)}, which is "
            f"{loaded.total_rate / unit_s:,.0f} jobs a second.\nThe automatic unit keeps it under {copies:,.0f} "
            f"copies a second.\nMany servers go faster in a few processes (run.processes), since their messages then "
            f"travel in batches.\nThere is room for {processes:,} worker processes."
        ),
        warnings=[_STALLS] if machine.stalls > 1 else [],
    )

"""hey as the source of arrivals."""

import io
import re
from collections import Counter

import pandas as pd
import pytest

from tests.deploy.parts import output, tool
from tests.support import constant, get, metric, sets, wait_for

pytestmark = pytest.mark.real_tools


def start_idle(serve, size, max_backlog):
    settings = {"service.size": constant(size), "run.time_unit": "10ms", "run.processes": 2}
    return serve("identical", "--no-arrivals", *sets(settings | {"run.max_backlog": max_backlog})).url


def test_each_request_is_one_job_and_is_answered_when_the_job_completes(serve):
    hey, url = tool("hey"), start_idle(serve, size=1, max_backlog=100)
    table = pd.read_csv(
        io.StringIO(output(hey, "-m", "POST", "-n", "120", "-c", "6", "-t", "0", "-o", "csv", f"{url}/jobs"))
    )
    assert Counter(table["status-code"]) == {200: 120}
    assert table["response-time"].min() >= 0.01
    text = wait_for(lambda: metric(text := get(f"{url}/metrics"), "jobs_completed_total") == 120 and text, "the totals")
    assert (metric(text, "jobs_arrived_total"), metric(text, "copies_sent_total")) == (120, 240)
    assert 120 * 0.01 <= metric(text, "response_time_seconds_sum") <= table["response-time"].sum()


def test_past_the_backlog_clients_get_503_and_those_that_leave_cancel_their_jobs(serve, start):
    hey, url = tool("hey"), start_idle(serve, size=10**5, max_backlog=4)
    patient = start(hey, "-m", "POST", "-n", "4", "-c", "4", "-t", "0", f"{url}/jobs")
    wait_for(lambda: metric(get(f"{url}/metrics"), "jobs_in_system") == 4, "the backlog to fill")

    report = output(hey, "-m", "POST", "-n", "50", "-c", "5", "-t", "0", f"{url}/jobs")
    assert re.findall(r"\[(\d+)\]\s+(\d+) responses", report) == [("503", "50")]

    patient.process.kill()
    text = wait_for(
        lambda: metric(text := get(f"{url}/metrics"), "jobs_abandoned_total") == 4 and text, "cancellations"
    )
    assert [metric(text, name) for name in ("jobs_rejected_total", "jobs_in_system", "queue_length")] == [50, 0, 0]

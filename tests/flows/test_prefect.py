"""Flows against real Prefect servers on this machine. The tests share one database."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pytest

from interlook.examples import DEMO

BIN = Path(sys.executable).parent


def command(*arguments, **environment):
    run = [BIN / "interlook", *arguments]
    return subprocess.run(run, capture_output=True, text=True, env=os.environ | environment)


def look(trial, url, *flags):
    options = ["--cutoff", DEMO.cutoffs[0], "--archive", trial.archive, "--json", *flags]
    return command("look", trial.plan, trial.snapshot, *options, PREFECT_API_URL=url)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@pytest.fixture
def state():
    return Path(os.environ["INTERLOOK_HOME"], "prefect")


@pytest.fixture
def server(state):
    port = free_port()
    start = [sys.executable, "-m", "uvicorn", "--factory", "prefect.server.api.server:create_app"]
    start += ["--host", "127.0.0.1", "--port", str(port), "--log-level", "critical"]
    state.mkdir(exist_ok=True)
    settings = {"PREFECT_HOME": str(state), "PREFECT_UI_ENABLED": "0"}
    with subprocess.Popen(start, env=os.environ | settings, stderr=subprocess.DEVNULL) as process:
        url = f"http://127.0.0.1:{port}/api"
        try:
            for _ in range(600):
                with suppress(httpx.TransportError):
                    httpx.get(f"{url}/health")
                    break
                time.sleep(0.3)
            yield url
        finally:
            process.kill()


def test_the_demo_runs_on_a_temporary_server_and_equals_direct_looks(tmp_path, finished_archive):
    run = command("demo", tmp_path)
    assert run.returncode == 0, run.stderr
    assert "Estimate ..." in run.stderr
    assert "Traceback" not in run.stderr
    assert f"Open this signed report: {tmp_path}/UDCA-PBC/look-03/closed/report.pdf" in run.stdout
    for name in (f"look-0{number}/closed/results.json" for number in (1, 2, 3)):
        assert (tmp_path / "UDCA-PBC" / name).read_bytes() == (finished_archive / name).read_bytes()


def test_runs_appear_on_a_configured_server_without_data_or_results(udca, server, state):
    subjects = udca.read().replace("UDCA", "secret-arm")
    udca.write(subjects.assign(stage=subjects["stage"].mask(subjects.index == 0, "secret-value")))
    refused = look(udca, server)
    udca.write(subjects)
    filed = look(udca, server)

    assert (refused.returncode, filed.returncode) == (3, 0)
    assert "secret-value" in refused.stderr
    assert "Traceback" not in refused.stderr
    newest = {"sort": "START_TIME_DESC", "limit": 2}
    runs = httpx.post(f"{server}/flow_runs/filter", json=newest).json()
    assert [(run["name"], run["state_type"]) for run in runs] == [
        ("look at 1990-12-31", "COMPLETED"),
        ("look at 1990-12-31", "FAILED"),
    ]
    stored = b"".join(path.read_bytes() for path in state.rglob("*") if path.is_file())
    assert b"The data were refused" in stored
    assert b"secret-" not in stored
    assert str(json.loads(filed.stdout)["test"]["statistic"])[:8].encode() not in stored


def test_a_server_that_does_not_answer_is_named(udca):
    run = look(udca, f"http://127.0.0.1:{free_port()}/api")
    assert (run.returncode, udca.looks) == (2, [])
    assert "--direct" in run.stderr

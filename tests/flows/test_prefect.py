"""Flows against real Prefect servers on this machine. The tests share one database."""

import base64
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from interlook.examples import DEMO
from tests.small_trial import small_trial
from tests.support import BIN, free_port, wait_for

LOGIN = ("admin", "made-up")


def command(*arguments, **environment):
    run = [BIN / "interlook", *arguments]
    return subprocess.run(run, capture_output=True, text=True, env=os.environ | environment)


def client_of(url):
    return {"PREFECT_API_URL": url, "PREFECT_API_AUTH_STRING": ":".join(LOGIN)}


def look(trial, url, **environment):
    options = ["--cutoff", DEMO.cutoffs[0], "--archive", trial.archive, "--json"]
    return command("look", trial.plan, trial.snapshot, *options, **client_of(url) | environment)


def listed(url, what, **query):
    return httpx.post(f"{url}/{what}/filter", json=query, auth=LOGIN).json()


def kept_by_prefect(state):
    """Its storage holds pickles in base64."""
    files = [path.read_bytes() for path in state.rglob("*") if path.is_file()]
    return b"".join([*files, *(base64.b64decode(x.read_bytes()) for x in state.glob("storage/*"))])


@contextmanager
def watching(trial, log, *flags, **environment):
    start = [BIN / "interlook", "watch", trial.plan, trial.inbox, "--archive", trial.archive]
    start += ["--cron", "* * * * *", *flags]
    with log.open("a") as file:
        process = subprocess.Popen(start, stdout=file, stderr=file, env=os.environ | environment)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def state():
    return Path(os.environ["INTERLOOK_HOME"], "prefect")


@pytest.fixture(scope="module")
def server(state):
    port = free_port()
    start = [sys.executable, "-m", "uvicorn", "--factory", "prefect.server.api.server:create_app"]
    start += ["--host", "127.0.0.1", "--port", str(port), "--log-level", "critical"]
    state.mkdir(exist_ok=True)
    settings = {"PREFECT_HOME": str(state), "PREFECT_UI_ENABLED": "0"}
    settings["PREFECT_SERVER_API_AUTH_STRING"] = ":".join(LOGIN)
    url = f"http://127.0.0.1:{port}/api"

    def answers():
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/health")

    with subprocess.Popen(start, env=os.environ | settings, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(answers)
            yield url
        finally:
            process.kill()


def test_the_demo_runs_on_a_temporary_server_and_equals_direct_looks(tmp_path, finished_archive):
    dead = f"http://127.0.0.1:{free_port()}"  # A proxy that it must not use for its own server.
    run = command("demo", tmp_path, http_proxy=dead, no_proxy="", NO_PROXY="")
    assert not list(Path(os.environ["INTERLOOK_HOME"]).rglob("prefect.db"))
    assert run.returncode == 0, run.stderr
    assert "Estimate ..." in run.stderr
    assert "Traceback" not in run.stderr
    assert f"Open this signed report: {tmp_path}/UDCA-PBC/look-03/closed/report.pdf" in run.stdout
    for name in (f"look-0{number}/closed/results.json" for number in (1, 2, 3)):
        assert (tmp_path / "UDCA-PBC" / name).read_bytes() == (finished_archive / name).read_bytes()


def test_the_schedule_needs_no_server_and_sigterm_ends_a_look_cleanly(udca, tmp_path):
    log, health = tmp_path / "log", tmp_path / "health"
    for cutoff in DEMO.cutoffs[:2]:
        udca.drop(cutoff)
    with watching(udca, log, "--health-file", health) as watcher:
        wait_for(lambda: log.read_text().count("INFO Validate") == 2)
        assert int(health.read_text()) > 0
        watcher.send_signal(signal.SIGTERM)
        assert watcher.wait(60) == 0
    assert "Stopped" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert udca.events == [("look", DEMO.cutoffs[0])]
    assert udca.cli("verify", udca.archive / "UDCA-PBC").code == 0


def test_runs_appear_on_a_configured_server_without_data_or_results(udca, server, state):
    subjects = udca.read().replace("UDCA", "secret-arm")
    udca.write(subjects.assign(stage=subjects["stage"].mask(subjects.index == 0, "secret-value")))
    refused = look(udca, server)
    udca.write(subjects)
    filed = look(udca, server)

    assert (refused.returncode, filed.returncode) == (3, 0)
    assert "secret-value" in refused.stderr
    assert "Traceback" not in refused.stderr
    runs = listed(server, "flow_runs", sort="START_TIME_DESC", limit=2)
    assert [(run["name"], run["state_type"]) for run in runs] == [
        ("look at 1990-12-31", "COMPLETED"),
        ("look at 1990-12-31", "FAILED"),
    ]
    stored = kept_by_prefect(state)
    assert b"The data were refused" in stored
    assert re.findall(b"secret-(?:arm|value)", stored) == []
    assert str(json.loads(filed.stdout)["test"]["statistic"])[:8].encode() not in stored


OWN_FLOW = """
import sys
from prefect import flow
import interlook

@flow(name="mine")
def mine(plan, snapshot, archive):
    print(interlook.look(plan, snapshot, cutoff="1990-12-31", archive=archive).decision)
    interlook.look(plan, snapshot, cutoff="1990-01-01", archive=archive)

mine(*sys.argv[1:])
"""


def test_a_look_is_a_subflow_of_the_users_own_flow(udca, server, state):
    program = [sys.executable, "-c", OWN_FLOW, udca.plan, udca.snapshot, udca.archive]
    settings = os.environ | client_of(server) | {"PREFECT_HOME": str(state)}
    run = subprocess.run(program, capture_output=True, text=True, env=settings)
    assert run.stdout.split() == ["continue"]
    refused, filed, own = listed(server, "flow_runs", sort="START_TIME_DESC", limit=3)
    assert [bool(x["parent_task_run_id"]) for x in (refused, filed, own)] == [True, True, False]
    assert "The archive refused the look" in own["state"]["message"]
    assert b"is not later than" not in kept_by_prefect(state) + run.stderr.encode()


def test_a_server_that_does_not_answer_is_named(udca):
    run = look(udca, f"http://127.0.0.1:{free_port()}/api")
    assert (run.returncode, udca.looks) == (2, [])
    assert "--direct" in run.stderr


def test_a_wrong_password_is_named(udca, server):
    run = look(udca, server, PREFECT_API_AUTH_STRING="admin:other")
    assert (run.returncode, udca.looks) == (2, [])
    assert "PREFECT_API_AUTH_STRING" in run.stderr


def test_a_served_schedule_survives_a_kill(udca, server, state, tmp_path, finished_archive):
    log, (first, second, _), bad = tmp_path / "log", DEMO.cutoffs, "1991-06-30"
    udca.drop(first)
    subjects = udca.drop(bad, ready=False) / "subjects.csv"
    udca.read().replace("1988-04-21", "secret-date").to_csv(subjects, index=False)
    with watching(udca, log, **client_of(server)):
        wait_for(lambda: "INFO Validate" in log.read_text())
    assert udca.events == []

    def runs(flow):
        found = listed(server, "flow_runs", flows={"name": {"any_": [flow]}}, sort="START_TIME_ASC")
        return [run for run in found if run["start_time"]]

    with watching(udca, log, **client_of(server)) as watcher:
        wait_for(lambda: udca.events)
        wait_for(lambda: any(run["state_type"] == "COMPLETED" for run in runs("interlook-watch")))
        (subjects.parent / "READY").touch()  # Too late for the pass at the start.
        udca.drop(second)
        wait_for(lambda: len(udca.events) == 3)
        wait_for(lambda: all(run["state_type"] != "RUNNING" for run in runs("interlook-watch")))
        watcher.send_signal(signal.SIGTERM)
        assert watcher.wait(60) == 0

    assert udca.events == [("look", first), ("refused", bad), ("look", second)]
    assert [(run["name"], run["state_type"]) for run in runs("interlook-snapshot")[-4:]] == [
        (f"snapshot of {first}", "CRASHED"),
        (f"snapshot of {first}", "COMPLETED"),
        (f"snapshot of {bad}", "FAILED"),
        (f"snapshot of {second}", "COMPLETED"),
    ]
    assert any(
        r["auto_scheduled"] and r["state_type"] == "COMPLETED" for r in runs("interlook-watch")
    )
    (deployment,) = listed(server, "deployments")
    assert (deployment["name"], deployment["paused"]) == ("UDCA-PBC", True)
    assert deployment["schedules"][0]["schedule"]["cron"] == "* * * * *"
    name = "look-02/closed/results.json"
    assert (udca.archive / "UDCA-PBC" / name).read_bytes() == (finished_archive / name).read_bytes()
    assert udca.cli("verify", udca.archive / "UDCA-PBC", "--whole").code == 0
    assert b"secret-date" not in log.read_bytes() + kept_by_prefect(state)
    assert "Traceback" not in log.read_text()


def test_a_paused_deployment_is_resumed(small, server, tmp_path):
    small.drop(110)
    with watching(small, tmp_path / "log", "--cron", "0 0 LW 1 *", **client_of(server)):
        wait_for(lambda: small.events)
        (deployment,) = listed(server, "deployments", deployments={"name": {"any_": ["SMALL"]}})
        assert deployment["schedules"] == []
        wait_for(
            lambda: (
                not listed(
                    server, "flow_runs", flow_runs={"state": {"type": {"any_": ["RUNNING"]}}}
                )
            )
        )
        small.drop(170)
        httpx.post(f"{server}/deployments/{deployment['id']}/pause_deployment", auth=LOGIN)
        wait_for(lambda: len(small.events) == 2)
    assert "was paused, and is resumed" in (tmp_path / "log").read_text()


def test_prefect_sees_the_same_whether_or_not_the_trial_has_crossed(server, tmp_path, cli):
    seen = []
    for effect in (0.0, 2.0):
        trial = small_trial(tmp_path / str(effect), cli, effect=effect)
        trial.add_to_plan("[due]\nlooks = [{ date = 110 }, { date = 170 }]")
        trial.drop(110), trial.drop(140), trial.drop(170)
        run = command(
            "watch",
            trial.plan,
            trial.inbox,
            "--archive",
            trial.archive,
            "--once",
            **client_of(server),
        )
        runs = listed(
            server,
            "flow_runs",
            sort="START_TIME_DESC",
            limit=3,
            flows={"name": {"any_": ["interlook-snapshot"]}},
        )
        steps = re.findall(r"INFO ([A-Z].*)", run.stdout)
        seen.append(
            (
                run.returncode,
                steps,
                [(x["name"], x["state_type"], x["state"]["message"]) for x in runs],
            )
        )
    assert trial.results[0]["decision"] == "reject"
    assert seen[0] == seen[1]
    assert [state for _, state, _ in seen[0][2]] == ["COMPLETED"] * 3

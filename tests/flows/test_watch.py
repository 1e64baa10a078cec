import hashlib
import re
import shutil
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
from filelock import FileLock

from interlook.errors import PlanError
from interlook.examples import DEMO, TEMPLATES
from interlook.flows import watch
from interlook.flows.running import outbox, schedule
from tests.support import Trial, free_port

pytestmark = pytest.mark.usefixtures("quick")

FIRST, SECOND, LAST = DEMO.cutoffs


@pytest.fixture
def recovery(tmp_path, cli):
    return Trial.copy_of(TEMPLATES["lagged"], tmp_path, cli)


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr(watch, "pause", lambda seconds: seconds and taken.append(seconds))
    return taken


def spoil(folder):
    path = folder / "subjects.csv"
    path.write_text(path.read_text().replace("1988-", "secret-", 1))


def reasons(trial):
    return [path.read_text() for path in sorted(trial.archive.glob("*/refusal-*/closed/*"))]


def test_ready_snapshots_run_once_in_order_and_equal_looks_by_hand(udca, finished_archive):
    udca.drop(SECOND), udca.drop(FIRST), udca.drop(LAST, ready=False)
    before = {path: path.stat().st_mtime_ns for path in udca.inbox.rglob("*")}
    run = udca.watch()
    assert (run.code, udca.watch().code) == (0, 0)
    assert udca.events == [("look", FIRST), ("look", SECOND)]
    assert {path: path.stat().st_mtime_ns for path in udca.inbox.rglob("*")} == before
    for look in udca.looks:
        name = f"{look.name}/closed/results.json"
        assert (look.parent / name).read_bytes() == (finished_archive / name).read_bytes()
    logged = (run.out + run.err).replace(str(udca.plan.parent), "")
    assert not re.search(r"\d\.\d|Placebo|[Bb]oundary|continu|reject", logged)


def test_a_refusal_is_reported_once_and_blocks_no_corrected_snapshot(udca, webhook):
    spoil(udca.drop(FIRST))
    run = udca.watch("--webhook", webhook.url)
    assert (run.code, udca.watch("--webhook", webhook.url).code) == (0, 0)
    assert udca.events == [("refused", FIRST)]
    (reason,) = udca.archive.glob("*/refusal-01/closed/reason.txt")
    assert str(reason) in run.out
    assert "secret-" in reason.read_text()
    assert reason.stat().st_mode & 0o077 == 0
    public = [path.read_text() for path in reason.parents[2].glob("*.*")]
    assert "secret-" not in "".join([run.out, run.err, *public])

    udca.drop(FIRST)
    webhook.status = 500
    run = udca.watch("--webhook", webhook.url)
    assert udca.events == [("refused", FIRST), ("look", FIRST)]
    assert run.code == 0
    assert "webhook was not told (status 500)" in run.out
    assert "secret-token" not in run.out
    common = {"format": 1, "trial": "UDCA-PBC", "cutoff": FIRST}
    assert [{k: v for k, v in each.items() if k != "text"} for each in webhook.heard] == [
        common | {"event": "refused", "look": None},
        common | {"event": "filed", "look": 1},
    ]
    assert udca.cli("verify", reason.parents[2], "--whole").code == 0
    reason.write_text("Something else")
    assert udca.cli("verify", reason.parents[2]).code == 5


def test_a_mended_plan_gets_its_turn_but_reopens_nothing_overtaken(udca):
    spoil(udca.drop("1990-06-30")), udca.drop(FIRST)
    udca.edit_plan('"subjects.csv"', '"subject.csv"')
    udca.watch()
    udca.edit_plan('"subject.csv"', '"subjects.csv"')
    udca.watch("--webhook", f"http://127.0.0.1:{free_port()}/")
    udca.add_to_plan("# A comment")
    udca.watch()
    assert [event for event, _ in udca.events] == ["refused"] * 3 + ["look"]


def test_looks_by_hand_count_and_later_changes_to_their_folder_are_refused(udca):
    udca.look(FIRST)
    (udca.drop(FIRST) / "notes.txt").write_text("Not a file of the plan")
    udca.watch()
    assert udca.events == [("look", FIRST)]
    spoil(udca.inbox / FIRST), udca.drop("1990-06-30")
    udca.watch(), udca.watch()
    assert udca.events[1:] == [("refused", "1990-06-30"), ("refused", FIRST)]
    assert "not later" in reasons(udca)[0]
    assert "with other data" in reasons(udca)[1]


def test_the_plan_says_which_snapshots_are_looks(recovery):
    table = recovery.read()
    known = (table["status_day"].astype(float) <= 140).sum()
    recovery.edit_plan("alpha = 0.025", "alpha = 1e-7")
    recovery.add_to_plan(
        f"[due]\nlooks = [{{ outcomes = {known} }}, {{ enrolled = 100, date = 135 }}]\n"
        "final = { date = 200 }"
    )
    for cutoff in (95, 145, 160, 210):  # As text, 95 would come last.
        recovery.drop(cutoff)
    assert (recovery.watch().code, recovery.watch().code) == (0, 0)
    events = ["checked", "look", "checked", "look"]
    assert recovery.events == list(zip(events, ["95", "145", "160", "210"], strict=True))
    assert [(each["look"], each["final"]) for each in recovery.results] == [(1, False), (2, True)]
    assert "No look was due" in recovery.cli("review", recovery.looks[0].parent).out
    assert recovery.cli("reproduce", recovery.looks[0].parent).code == 0


@pytest.mark.parametrize(("more", "event"), [(0, "look"), (1, "checked")])
def test_events_are_counted_over_both_arms(udca, more, event):
    table = udca.read().replace("", None)
    entry, failed = (table[name].astype("datetime64[s]") for name in ("randomised", "failure"))
    events = ((failed <= FIRST) & ((failed - entry).dt.days <= 730)).sum()
    udca.add_to_plan(f"[due]\nlooks = [{{ events = {events + more} }}]")
    udca.drop(FIRST)
    udca.watch()
    assert udca.events == [(event, FIRST)]


def test_the_look_with_all_the_data_is_final_and_none_follows(recovery):
    recovery.drop(330), recovery.drop(340)
    recovery.watch()
    assert recovery.events == [("look", "330"), ("refused", "340")]
    assert recovery.results[0]["final"]


def test_a_snapshot_is_taken_up_again_once_a_look_by_hand_has_removed_the_cause(small):
    small.drop(110), small.watch()
    small.edit_plan("spending-pocock", "spending-obrien-fleming")
    small.drop(170), small.drop(230), small.watch(), small.watch()
    assert [event for event, _ in small.events] == ["look", "refused", "refused"]
    small.look(170, "--amend", "Charter 2")
    small.drop(240), small.watch()
    assert small.events[3:] == [("look", "170"), ("look", "230"), ("refused", "240")]
    assert small.results[-1]["final"]


@pytest.mark.parametrize("step", ["read_snapshot", "validate", "report_and_sign"])
@pytest.mark.parametrize("change", ["grows", "loses READY"])
def test_a_snapshot_that_changes_meanwhile_is_not_filed(small, pauses, monkeypatch, step, change):
    whole, folder = small.read(), small.drop(110)
    whole.head(60).to_csv(folder / "subjects.csv", index=False)
    real = getattr(watch, step)

    def while_copying(*arguments):
        monkeypatch.setattr(watch, step, real)
        found = real(*arguments)
        small.drop(110) if change == "grows" else (folder / "READY").unlink()
        return found

    monkeypatch.setattr(watch, step, while_copying)
    run = small.watch()
    assert (run.code, "changed while it was read" in run.out) == (0, True)
    assert [each["enrolled"] for each in small.results] == [111] * (change == "grows")
    assert len(small.events) == len(small.looks)


def test_a_pass_reads_only_what_has_changed(small, monkeypatch):
    small.add_to_plan("[due]\nlooks = [{ date = 110 }]")
    small.drop(100), small.drop(110), small.watch()
    hashed, digest = [], hashlib.file_digest
    monkeypatch.setattr(
        hashlib, "file_digest", lambda f, kind: hashed.append(f.name) or digest(f, kind)
    )
    assert (small.watch().code, hashed) == (0, [])
    small.drop(120), small.watch()
    assert {Path(name).parent.name for name in hashed if "inbox" in name} == {"120"}
    (small.looks[0] / "open/report.html").write_text("")
    assert small.watch().code == 4


def test_an_archive_put_back_from_a_backup_is_filled_again(small, tmp_path):
    small.drop(110), small.watch()
    backup = shutil.copytree(small.archive, tmp_path / "backup")
    small.drop(170), small.watch()
    shutil.rmtree(small.archive), backup.rename(small.archive)
    small.watch()
    assert small.events == [("look", "110"), ("look", "170")]


def test_no_message_is_lost_to_a_kill_or_to_a_webhook_that_is_down(small, webhook, monkeypatch):
    small.drop(110)
    with monkeypatch.context() as patch:
        patch.setattr(outbox, "notify", lambda *_: sys.exit(9))
        assert small.watch("--webhook", webhook.url).code == 9
    assert (small.events, webhook.heard) == ([("look", "110")], [])
    small.drop(170), small.watch("--webhook", f"http://127.0.0.1:{free_port()}/")
    small.watch("--webhook", webhook.url), small.watch("--webhook", webhook.url)
    assert [each["look"] for each in webhook.heard] == [1, 2]


def test_a_locked_archive_is_retried(udca, monkeypatch):
    udca.drop(FIRST), udca.archive.mkdir()
    lock = FileLock(udca.archive / ".UDCA-PBC.lock")
    lock.acquire()
    monkeypatch.setattr("interlook.archive.lock.LOCK_SECONDS", 0)
    monkeypatch.setattr(watch, "pause", lambda seconds: seconds == 4 and lock.release())
    assert udca.watch().out.count("Trying again") == 2
    assert udca.events == [("look", FIRST)]


def test_a_lasting_fault_refuses_nothing_and_keeps_the_order(udca, pauses, monkeypatch):
    monkeypatch.setattr(watch, "BACKOFF_SECONDS", watch.BACKOFF_SECONDS[:2])
    udca.add_to_plan("[due]\nlooks = []")
    udca.drop(FIRST), udca.drop(SECOND)
    run = udca.watch("--timestamp-url", f"http://127.0.0.1:{free_port()}/")
    assert (run.code, pauses, udca.events) == (4, [2, 4], [])
    assert SECOND not in run.out
    udca.watch()
    assert udca.events == [("checked", FIRST), ("checked", SECOND)]


def test_bad_data_are_not_retried(udca, pauses):
    (udca.drop(FIRST) / "subjects.csv").unlink()
    udca.watch()
    assert (pauses, udca.events) == ([], [("refused", FIRST)])


def test_a_fault_of_the_program_is_logged_without_its_message(udca, monkeypatch):
    udca.drop(FIRST)
    monkeypatch.setattr(watch, "validate", lambda *_: float("secret-value"))
    run = udca.watch()
    assert (run.code, udca.events) == (1, [])
    assert "ValueError" in run.err
    assert "secret-value" not in run.out + run.err


def test_a_damaged_archive_stops_the_pass(udca, archive_copy):
    udca.drop("1994-01-01")
    shutil.rmtree(archive_copy / "look-02")
    assert (udca.watch().code, len(udca.events)) == (4, 3)


@pytest.mark.parametrize(("name", "words"), [("March", "no cutoff"), ("2990-12-31", "future")])
def test_a_misnamed_folder_is_named_and_passed_over(udca, name, words):
    udca.drop(name)
    run = udca.watch()
    assert (run.code, udca.events) == (0, [])
    assert words in run.out


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("", ["--cron", "* * * * *"], "exclude each other"),
        ("", ["--webhook", "file:///x"], "http://"),
        ("[due]\nlooks = [{}]", [], "needs date"),
        ("[due]\nlooks = [{ enroled = 5 }]", [], "Did you mean 'enrolled'"),
        ("[due]\nfinal = { date = 'soon' }", [], "neither a date nor a number"),
        ("[due]\nfinal = { events = 5 }", [], "not binary"),
    ],
)
def test_bad_commands_and_plans(recovery, text, flags, words):
    recovery.drop(150), recovery.add_to_plan(text)
    run = recovery.watch(*flags)
    assert (run.code, recovery.events) == (2, [])
    assert words in run.err


@pytest.mark.parametrize("cron", ["daily", "* * * * * *", "61 * * * *", "0 0 31 2 *", ""])
def test_a_bad_schedule_is_refused(cron):
    with pytest.raises(PlanError, match="is no schedule"):
        schedule.next_time(cron, datetime.now(UTC))


def test_the_clock_wakes_on_the_schedule_and_health_follows_the_passes(tmp_path, monkeypatch):
    start = datetime(2026, 3, 31, 5, 59, 30, tzinfo=UTC).timestamp()
    now, passes, states, file = [start], [], {}, tmp_path / "health"

    def sleep(seconds):
        states[len(passes)] = int(file.read_text()) > now[0]
        now[0] += seconds

    def cycle():
        passes.append(now[0] - start)
        if len(passes) in (2, 4):
            raise PlanError("Broken") if len(passes) == 2 else KeyboardInterrupt

    monkeypatch.setattr(schedule, "time", type("Clock", (), {"time": lambda: now[0]}))
    monkeypatch.setattr(schedule, "pause", sleep)
    with pytest.raises(KeyboardInterrupt):
        schedule.run_on_own_clock(cycle, "*/2 6 * * *", schedule.Health(file))
    assert passes == [0, 30, 150, 270]
    assert states == {1: True, 2: False, 3: True}

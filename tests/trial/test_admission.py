import json

import pytest

from interlook.examples import DEMO

FIRST, SECOND, LAST = DEMO.cutoffs


def test_the_same_inputs_return_the_archived_result_and_file_nothing(udca, archive_copy):
    ledger = (archive_copy / "ledger.jsonl").read_bytes()
    udca.edit_plan("format = 1", "# Comments may change.\nformat = 1")
    for folder, cutoff, flags in [("look-01", FIRST, []), ("look-03", LAST, ["--final"])]:
        run = udca.look(cutoff, *flags)
        assert (run.code, run.out) == (
            0,
            (archive_copy / folder / "closed/results.json").read_text(),
        )
        assert "archived result" in run.err
    assert (archive_copy / "ledger.jsonl").read_bytes() == ledger


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["1991-06-30"], "not later than that of look 3"),
        (["9000"], "not a date, as that of look 3 is"),
        (["1994-01-01", "--final"], "look 3 was the final look"),
        ([LAST], "with --final"),
        ([FIRST, "--final"], "without --final"),
    ],
)
def test_a_look_out_of_turn_is_refused(udca, archive_copy, arguments, reason):
    run = udca.look(*arguments)
    assert (run.code, len(udca.looks)) == (4, 3)
    assert reason in run.err


def test_other_data_for_a_used_cutoff_are_refused(udca, archive_copy):
    udca.write(udca.read().head(-1))
    run = udca.look(SECOND)
    assert run.code == 4
    assert "look 2 already used the cutoff 1991-12-31, with other data in subjects.csv" in run.err


def test_a_changed_plan_is_refused_with_the_change(udca, archive_copy):
    udca.edit_plan("alpha = 0.025", "alpha = 0.05")
    run = udca.look(SECOND)
    assert run.code == 4
    assert "monitoring.alpha was 0.025 and is now 0.05" in run.err


@pytest.mark.usefixtures("quick")
def test_no_look_follows_a_crossing_and_the_ledger_does_not_say_why(udca, cli):
    udca.edit_plan("alpha = 0.025", "alpha = 0.2")
    assert udca.look(SECOND).json["decision"] == "reject"
    run = udca.look(LAST, "--final")
    assert run.code == 4
    assert "look 1 crossed a stopping boundary" in run.err
    folder = udca.looks[0].parent
    entry = json.loads((folder / "ledger.jsonl").read_text().splitlines()[-1])
    assert (entry["event"], entry["reason"]) == ("refused", "The archive refused the look")
    assert cli("verify", folder).code == 0


def test_no_look_builds_on_an_edited_archive(udca, archive_copy):
    (archive_copy / "look-01/closed/results.json").write_text("{}")
    run = udca.look(FIRST)
    assert run.code == 4
    assert "look-01/closed/results.json: changed" in run.err

"""`look`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from interlook.cli import signing
from interlook.cli.console import say, tell, warn, write_json
from interlook.errors import PlanError

if TYPE_CHECKING:
    from interlook.archive.keys import Identity
    from interlook.flows.look import FiledLook
    from interlook.schemas.stored.results import Filed, Results

PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="The plan's TOML file.")]
SnapshotPath = Annotated[
    Path, typer.Argument(metavar="SNAPSHOT", help="The folder with the files that the plan names.")
]
CutoffOption = Annotated[
    str, typer.Option(metavar="T", help="A date (2026-03-31), or a number if times are numbers.")
]
ArchivePath = Annotated[Path, typer.Option(help="The archive's folder.")]
Direct = Annotated[bool, typer.Option("--direct", help="Run without Prefect.")]
NoTest = Annotated[
    bool, typer.Option("--no-test", help="A review: make no test, and spend no alpha.")
]
Note = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your own text, for the closed report.")
]
Figures = Annotated[
    list[Path] | None,
    typer.Option(
        "--figure", metavar="FILE", help="A PNG or JPEG for the closed report. Repeatable."
    ),
]

_DECISIONS = {
    "continue": "boundary not crossed; the rule advises continuing",
    "reject": "boundary crossed; the null hypothesis is rejected",
    "futility": "futility boundary crossed; the rule advises stopping",
    "harm": "harm boundary crossed; the rule advises stopping",
    "not-rejected": "boundary not crossed at the final look",
}


def look(
    plan: PlanPath,
    snapshot: SnapshotPath,
    cutoff: CutoffOption,
    final: Annotated[
        bool, typer.Option("--final", help="The last look: spend all the alpha that is left.")
    ] = False,
    interim: Annotated[
        bool, typer.Option("--interim", help="Not the last look, even if all data seem to be in.")
    ] = False,
    no_test: NoTest = False,
    note: Note = None,
    figures: Figures = None,
    archive: ArchivePath = Path("reports"),
    json: Annotated[bool, typer.Option("--json", help="Print results.json only.")] = False,
    direct: Direct = False,
    go_on: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Why the committee goes on past a boundary."),
    ] = None,
    drop: Annotated[
        list[str] | None,
        typer.Option(metavar="ARM", help="An arm or regime that leaves the test. Repeatable."),
    ] = None,
    overrun: Annotated[
        bool, typer.Option("--overrun", help="Add, once, the data that came after the stop.")
    ] = False,
    amend: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Why the plan has changed. Not confidential."),
    ] = None,
    correct: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Why the last look is taken again. Not confidential."),
    ] = None,
    acknowledge: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Why participants have vanished or changed arm."),
    ] = None,
    key: signing.Key = None,
    cert: signing.Certificate = None,
    passphrase_file: signing.PassphraseFile = None,
    timestamp_url: signing.TimestampUrl = None,
) -> None:
    """Take one look at a snapshot, and file its signed reports."""
    from interlook.flows.filing import file_a_look
    from interlook.trial.options import LookOptions

    def signer() -> "Identity":
        from interlook.archive.signer import chosen_identity

        _confirm_if_in_the_future(cutoff)
        return chosen_identity(key, cert, passphrase_file, timestamp_url)

    reasons, dropped = (amend, correct, acknowledge), tuple(drop or ())
    options = LookOptions(final, interim, go_on, overrun, *reasons, review=no_test, drop=dropped)
    filed = file_a_look(
        plan,
        snapshot,
        cutoff,
        archive,
        options,
        note=note,
        figures=figures or (),
        signer=signer,
        direct=direct,
    )
    show_look(filed, as_json=json)


def _confirm_if_in_the_future(cutoff: str) -> None:
    from interlook.clock import now
    from interlook.schemas.cutoff import Cutoff
    from interlook.trial.information import is_in_the_future

    if not (is_in_the_future(Cutoff.parse(cutoff), now().date()) and sys.stdin.isatty()):
        return
    with suppress(typer.Abort):
        if typer.confirm(f"The cutoff {cutoff} lies in the future. File the look?", err=True):
            return
    raise PlanError(
        f"The cutoff {cutoff} lies in the future, so nothing was filed. Check its year."
    )


def show_look(filed: "FiledLook", *, as_json: bool = False) -> None:
    from interlook.schemas.stored.results import tests_among

    results, write = filed.results, tell if as_json else say
    if filed.repeated:
        tell(f"Look {results.look} was taken with these same inputs; this is its archived result.")
    for warning in results.warnings:
        warn(warning)
    if as_json:
        write_json((filed.folder / "closed" / "results.json").read_bytes())
    else:
        heading = f"{results.trial}, look {results.look}, cutoff {results.cutoff}"
        say(f"{heading}: {_outcome(results)}.", style="bold")
        for test in tests_among([results]):
            _show_test(test)
    if results.harm_signals:
        masked = " (the worse of masked arms; it may be the control)" * (results.masking == "full")
        write(f"  Signal of harm: {', '.join(results.harm_signals)}{masked}", style="bold red")
    write(f"  Closed report: {filed.folder / 'closed' / 'report.pdf'}")
    write(f"  Open report:   {filed.folder / 'open' / 'report.pdf'}")
    write(f"  Ledger head, to keep for verify --head: {filed.head}")


def _outcome(results: "Filed") -> str:
    from interlook.report.sections.courses import courses_differ, news

    if courses_differ(results):
        return news(results)
    if results.decided_at:
        return f"the test was already decided at look {results.decided_at}"
    if results.review:
        return "a review; no test was made, and no alpha spent"
    return "no test at this look" if results.boundary is None else _DECISIONS[results.decision]


def _show_test(results: "Results") -> None:
    from interlook.report.leading import leading, of_leading
    from interlook.report.sections.secondary import state_of

    boundary = "none" if results.boundary is None else f"{results.boundary:.3f}"
    events = "" if results.events is None else f", {results.events} events"
    say(
        f"  Statistic {results.test.statistic:.3f}{of_leading(results.test, results.alternative)} "
        f"({results.primary_estimator}), boundary {boundary}, information "
        f"{results.fraction_reached:.0%}, {results.enrolled} enrolled{events}"
    )
    if results.crossed and len(results.test.quantities) > 1:
        say(f"  Crossed: {', '.join(results.crossed)}")
    for outcome, each in results.secondary.items():
        if each.tested:
            say(f"  Secondary outcome {outcome}: {state_of(each)}")
    regimes = results.details.get("regimes", {})
    for name in dict.fromkeys(
        [leading(results.test, results.alternative), *results.crossed, *results.harm_signals]
    ):
        if name in regimes:
            say(f"  {name} is: {regimes[name]['words']}")

"""A whole look with dummy arms. It signs and files nothing."""

import json
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from string import ascii_uppercase

import pandas as pd

from interlook.archive import layout
from interlook.clock import now
from interlook.errors import DataError
from interlook.findings import Finding
from interlook.flows.look import compute
from interlook.flows.running.steps import StepRunner
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.margin import require_possible_margins
from interlook.schemas.stored.record import LookRecord
from interlook.schemas.stored.results import Filed
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.snapshot.dummy_arms import with_dummy_arms
from interlook.snapshot.tables import Snapshot
from interlook.tasks.plan import load_plan
from interlook.tasks.preview import cutoffs_so_far, read_what_has_arrived, require_own_folder, write
from interlook.tasks.record import LookResult
from interlook.tasks.render import cover_of, render
from interlook.tasks.validate import Validated, examine
from interlook.trial.history import History, Unfiled
from interlook.trial.information import is_in_the_future
from interlook.trial.options import LookOptions
from interlook.trial.pending import PendingLook
from interlook.trial.protocol import Protocol, compile_protocol
from interlook.trial.results_json import results_of
from interlook.trial.schedule import Finality, is_its_final_look


def preview(
    plan_path: Path,
    snapshot: Path,
    cutoff: Cutoff,
    out: Path,
    archive: Path | None,
    options: LookOptions,
    run: StepRunner,
) -> Filed:
    """Of an `archive` it takes only the earlier cutoffs, and repeats those looks too."""
    plan = run("Load the plan", lambda: load_plan(plan_path)).plan
    require_own_folder(out)
    raw, absent = run("Read the snapshot", lambda: read_what_has_arrived(plan, snapshot))
    dummy = run("Draw dummy arms", lambda: with_dummy_arms(plan, plan, raw, cutoff))
    trial = DummyTrial(compile_protocol(plan), absent)
    earlier = cutoffs_so_far(archive, plan.trial.id, cutoff) if archive else []
    if (rules := trial.protocol.primary.monitoring).combination:  # It has no further stages.
        earlier = earlier[: len(rules.looks) - 1]
    if not earlier:
        require_possible_margins(plan)
    for time in earlier:
        run(
            f"Repeat the look at {time}",
            partial(trial.repeat, with_dummy_arms(plan, plan, raw, time)),
        )
    look, data, result = trial.look(dummy, run, options)
    cover = cover_of(look, data, None)
    files = run("Render", lambda: render(cover, data, look, result)).files
    results = results_of(result.record)
    figures = {"preview": True} | results.model_dump(mode="json")
    files[layout.RESULTS] = json.dumps(figures, indent=2).encode() + b"\n"
    run("Write", lambda: write(out, files | {layout.VALIDATION: data.record.to_json()}))
    return results


@dataclass
class DummyTrial:
    """Its looks live in memory. `findings` say what the preview lacks."""

    protocol: Protocol
    findings: list[Finding]
    looks: list[LookRecord] = field(default_factory=list)
    evidence: Unfiled = field(default_factory=Unfiled)

    def repeat(self, snapshot: Snapshot) -> None:
        options = LookOptions(interim=len(self.protocol.hypotheses) == 1)
        try:
            *_, result = self.look(snapshot, lambda _, step: step(), options)
        except DataError:
            text = f"The look at {snapshot.cutoff} is left out: with dummy arms it is refused."
            self.findings.append(Finding("look-left-out-of-preview", text))
        else:
            self.looks.append(result.record)
            self.evidence.rows[result.record.look] = result.influence

    def look(
        self, snapshot: Snapshot, run: StepRunner, options: LookOptions
    ) -> tuple[PendingLook, Validated, LookResult]:
        """It is final if all data are in, as the real one would have to be."""
        plan, cutoff = self.protocol.plan, snapshot.cutoff
        arms = sorted(
            set(snapshot.tables["subjects"].values.get(plan.subjects.arm, pd.Series()).dropna())
        )
        look = replace(
            PendingLook.after(History(self.looks, self.evidence), self.protocol, cutoff),
            finality=Finality.of(options, self.protocol),
            review=options.review,
            commentary=options.commentary,
            arm_key=dict(zip(arms, ascii_uppercase, strict=False)),
            in_the_future=is_in_the_future(cutoff, now().date()),
        )
        data = run("Validate", lambda: examine(snapshot, look, None, run_with_pandas))
        is_complete = data.primary.all_in(self.protocol.information)
        if (
            self.protocol.asks_before_ending
            and is_complete
            and not (options.interim or options.review)
        ):
            look = replace(look, finality=Finality(ends_the_trial=True))
        primary = self.protocol.primary
        if primary.monitoring.combination and is_its_final_look(primary, look.state):
            # The size that dummy arms ask for is not the trial's, and so refuses nothing.
            look = replace(look, finality=look.finality._replace(due=frozenset([primary.name])))
        result = compute(look, data, run)
        findings = {"findings": [*self.findings, *result.record.findings]}
        return look, data, replace(result, record=result.record.model_copy(update=findings))

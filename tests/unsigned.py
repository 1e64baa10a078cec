"""A trial whose looks take every step but rendering and signing, at a fraction of the cost.

Its looks read real files and load real records, but run pandas' checks and not Great
Expectations. Ask it for results, findings, and the report's words as its model has them.
"""

import argparse
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from interlook.archive import layout
from interlook.archive.verification import Audit
from interlook.clock import now
from interlook.errors import InterlookError, pointing_to_a_review
from interlook.flows.look import compute
from interlook.flows.reproduce import reproduce
from interlook.report.model import Bullets, Callout, Facts, Figure, Paragraph, Table
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.stored.manifest import Manifest
from interlook.schemas.stored.meetings import Recommendation
from interlook.schemas.stored.record import LookRecord
from interlook.snapshot.checks.engines import run_with_pandas
from interlook.tasks.collect import evidence
from interlook.tasks.commentary import read_commentary
from interlook.tasks.load_history import load_history, read_results
from interlook.tasks.plan import load_plan
from interlook.tasks.read import read_snapshot
from interlook.tasks.render import closed_context, cover_of, reports
from interlook.tasks.validate import validate
from interlook.trial.admission import admit
from interlook.trial.options import LookOptions
from interlook.trial.protocol import compile_protocol
from interlook.trial.recommendations import CommitteeAnswer, look_to_answer
from tests.support import Run, Trial, quick_looks

FLAGS = argparse.ArgumentParser()
for switch in ("--final", "--interim", "--overrun"):
    FLAGS.add_argument(switch, action="store_true")
for reason in ("--go-on", "--amend", "--correct", "--acknowledge"):
    FLAGS.add_argument(reason)
FLAGS.add_argument("--no-test", dest="review", action="store_true")
for names in ("--drop", "--restore", "--final-for"):
    FLAGS.add_argument(names, action="append", default=[])
FLAGS.add_argument("--note", type=Path)
FLAGS.add_argument("--figure", type=Path, action="append", default=[])


def options_of(flags):
    asked = vars(FLAGS.parse_args(list(map(str, flags))))
    commentary = read_commentary(asked.pop("note"), asked.pop("figure"))
    lists = {key: tuple(value) for key, value in asked.items() if isinstance(value, list)}
    return LookOptions(**asked | lists | {"commentary": commentary})


def manifests_in(folder):
    paths = sorted(folder.glob(f"look-*/{layout.MANIFEST}"), key=lambda path: path.parent.name)
    return [Manifest.model_validate_json(path.read_bytes()) for path in paths]


def unverified_archive(folder):
    return Audit([], [], manifests_in(folder))


def words_of(sections):
    """All the text of these sections of a report's model, in its order."""
    parts = []
    for section in sections:
        parts.append(section.title)
        for block in section.blocks:
            match block:
                case Paragraph():
                    parts.append(block.text)
                case Callout():
                    parts += [block.headline, block.text]
                case Bullets():
                    parts += [block.caption, *block.items]
                case Facts():
                    parts += [cell for row in block.rows for cell in row]
                case Table():
                    cells = (cell for row in block.rows for cell in row)
                    parts += [block.caption, *block.header, *cells, block.note]
                case Figure():
                    parts += [block.caption, block.description]
    return " ".join(" ".join(parts).split())


@dataclass
class Computed:
    """One look that was taken. Its reports are put together only if a test asks for them."""

    look: object
    data: object
    result: object

    @cached_property
    def cover(self):
        return cover_of(self.look, self.data, "A test")

    @cached_property
    def context(self):
        return closed_context(self.cover, self.data, self.look, self.result)

    @cached_property
    def reports(self):
        return reports(self.cover, self.data, self.look, self.result)


@dataclass
class UnsignedTrial(Trial):
    """As `Trial`. A run's `err` has the look's warnings, or its refusal."""

    taken: list[Computed] = field(default_factory=list)
    answers: list[Recommendation] = field(default_factory=list)

    def record(self, recommendation, *drop, **keys):
        """As `interlook record`, without its letter and its line in the ledger."""
        try:
            answer = CommitteeAnswer(recommendation, drop=drop, **keys)
            history = self._history(self.looks[0].parent)
            look, said = look_to_answer(history, answer), answer.as_filed(history)
        except InterlookError as refusal:
            return Run(refusal.exit_code, "", str(refusal))
        entry = {"sequence": len(self.answers), "time": now(), "signer": "A test"}
        answered = look.model_dump(include={"look", "revision"})
        self.answers.append(Recommendation(**entry, **answered, **said))
        return Run(0, "", "")

    def _history(self, folder):
        return replace(load_history(folder, manifests_in(folder)), answers=list(self.answers))

    def look(self, cutoff, *flags):
        try:
            with pointing_to_a_review():
                folder, record = self._take(Cutoff.parse(cutoff), options_of(flags))
        except InterlookError as refusal:
            return Run(refusal.exit_code, "", str(refusal))
        results = read_results(folder, record.look, record.revision)
        return Run(0, results.to_json().decode(), "\n".join(results.warnings))

    def _take(self, cutoff, options):
        source = load_plan(self.plan)
        folder, files = (
            self.archive / source.plan.trial.id,
            read_snapshot(source.plan, self.snapshot),
        )
        history = self._history(folder)
        look = admit(history, compile_protocol(source.plan), files, cutoff, options, now().date())
        if isinstance(look, LookRecord):
            return folder, look
        data = validate(files, look, run_with_pandas)
        result = compute(look, data, lambda _, step: step())
        named = result.record.model_dump(include={"trial", "look", "revision", "review"})
        manifest = Manifest(
            **named, cutoff=str(cutoff), signer="", time=now(), previous=None, files={}
        )
        filed = evidence(source.content, files, look, data, result)
        for name, content in (filed | {layout.MANIFEST: manifest.to_json()}).items():
            path = folder / layout.look_folder(look.look, look.revision) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        self.taken.append(Computed(look, data, result))
        return folder, result.record

    def differences(self):
        """What `reproduce` finds when it computes every filing again."""
        folder = self.looks[0].parent
        history, manifests = self._history(folder), manifests_in(folder)
        with quick_looks():
            again = [reproduce(folder, history, manifest) for manifest in manifests]
        return [difference for filing in again for difference in filing.numbers]

    def outcome(self, name, look=-1):
        return self.taken[look].result.record.outcomes[name]

    def findings(self, look=-1):
        """By their codes. Of several with one code, the first."""
        return {found.code: found for found in reversed(self.taken[look].result.record.findings)}

    def report(self, look=-1, side="closed"):
        return self.taken[look].reports[side]

    def text(self, look=-1, side="closed"):
        report = self.report(look, side)
        cover = report.heading, report.title, report.byline, report.audience
        return " ".join([*cover, words_of(report.sections)])

    def page_one(self, look=-1):
        report = self.report(look)
        return f"{report.heading} {words_of(report.sections[:1])}"

    def figures(self, look=-1, side="closed"):
        """Each figure by its caption. None is drawn until a test asks for its `svg`."""
        blocks = (block for section in self.report(look, side).sections for block in section.blocks)
        return {block.caption: block for block in blocks if isinstance(block, Figure)}

    def drawn(self, look=-1, side="closed"):
        """The SVG of all the figures, whose comments hold the words that are drawn."""
        return "".join(figure.svg for figure in self.figures(look, side).values())

    def tables(self, part, look=-1, side="closed"):
        """Each table of one part by its caption, with its header first."""
        blocks = (b for s in self.report(look, side).sections if s.part == part for b in s.blocks)
        return {b.caption: [b.header, *b.rows] for b in blocks if isinstance(b, Table)}

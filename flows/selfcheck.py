"""Show that this installation gives the reference figures, and sign the record."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from interlook.archive import disk
from interlook.archive.environment import environment
from interlook.archive.keys import Identity
from interlook.archive.signatures import sign_detached, sign_pdf
from interlook.archive.verification import audit
from interlook.clock import now
from interlook.errors import PlanError
from interlook.examples import DEMO, TEMPLATES, Example
from interlook.flows.look import Confidential, LookRequest, take_look
from interlook.flows.running.steps import StepRunner
from interlook.report.render.pdf import to_pdf
from interlook.report.selfcheck import selfcheck_report
from interlook.schemas.stored.selfcheck import Compared, SelfCheck, Topic
from interlook.tasks.references import TOPICS, Figures, compared, of_a_look, reference
from interlook.trial.options import LookOptions


def selfcheck(out: Path, identity: Identity, run: StepRunner) -> SelfCheck:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise PlanError(
            f"--out {out} exists, and a record is never overwritten. Give a new folder."
        )
    unstamped = replace(identity, timestamp_url=None)
    whole = {
        f"Whole looks at the example {x.name}": (x.name, partial(_looks, x, unstamped))
        for x in (DEMO, TEMPLATES["lagged"])
    }
    topics = [run(title, partial(_topic, title, *each)) for title, each in (TOPICS | whole).items()]
    record = SelfCheck(
        time=now(),
        signer=identity.signer.name,
        agrees=all(topic.agrees for topic in topics),
        environment=environment(),
        topics=topics,
    )
    run("Sign", lambda: _write(out, record, identity))
    return record


def _topic(title: str, file: str, compute: Callable[[], Figures]) -> Topic:
    """A library that is broken here is just what the record should show."""
    figures, failure = list[Compared](), None
    try:
        figures.extend(compute())
    except Exception as error:
        failure = f"{type(error).__name__}: {error}"
    return Topic(title=title, source=reference(file)["source"], figures=figures, failure=failure)


def _looks(example: Example, identity: Identity) -> Figures:
    """With the papers' plain formulas, as the references have them; signed, filed and verified."""
    with tempfile.TemporaryDirectory() as scratch:
        plan, method = Path(scratch, "plan.toml"), 'method = "lagged"'
        text = example.plan.read_text("utf-8")
        plan.write_text(text.replace(method, f"{method}\nsmall_sample = false"), "utf-8")
        for look in reference(example.name)["looks"]:
            request = LookRequest(plan, example.snapshot, str(look["cutoff"]), Path(scratch))
            rest = Confidential(LookOptions(look["final"]), identity)
            filed = take_look(request, lambda _, step: step(), rest)
            yield from of_a_look(look["expect"], filed.results.model_dump(mode="json"))
        yield from compared(
            "Faults in the audit trail", 0, len(audit(filed.folder.parent).faults), None
        )


def _write(out: Path, record: SelfCheck, identity: Identity) -> None:
    content = record.to_json()
    files = {"selfcheck.json": content, "selfcheck.p7s": sign_detached(content, identity)}
    files["selfcheck.pdf"] = sign_pdf(to_pdf(selfcheck_report(record), record.time), identity)
    try:
        for name, each in files.items():
            disk.write_new(out / name, each)
    except OSError as error:
        raise PlanError(f"{error.filename}: {error.strerror}. Give --out another folder.") from None

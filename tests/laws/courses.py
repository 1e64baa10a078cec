"""Random courses of a trial, and a statistician who does what each refusal advises.

A course is a list of `Attempt`s, the refused ones too. A law changes the inputs of each, takes
them again in a new archive, and compares. To add something that can happen, enter it in
`HAPPENINGS` or `AMENDMENTS`.
"""

import re
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

import pytest
import tomlkit

from interlook.methods.monitoring.monte_carlo import ROUGH_DRAWS, MonteCarlo
from interlook.schemas.stored.record import LookRecord
from tests.laws.draws import Draws
from tests.laws.plans import Inputs, draw_trial
from tests.unsigned import UnsignedTrial

# The first is too early for an estimate, and by the last all data are in.
TOO_EARLY, CUTOFFS, ALL_IN = 25, (165, 215, 265, 310), 400


@dataclass(frozen=True)
class Attempt:
    """A look that was asked for, and either its `refusal` or its `record` and `results`.

    `letters` are the arms' under a mask. `errors` has, for each hypothesis, the Monte Carlo error
    that imputation gives its statistic.
    """

    inputs: Inputs
    code: int = 0
    refusal: str = ""
    record: LookRecord | None = None
    results: dict | None = None
    letters: dict = field(default_factory=dict)
    errors: dict = field(default_factory=dict)

    def __str__(self):
        answer = self.refusal or f"look {self.record.look}: {self.record.decision}"
        return f"--cutoff {self.inputs.cutoff} {self.inputs.flags} -> {answer}"


class Archive:
    """One trial's archive, and all the `attempts` at it."""

    def __init__(self, folder):
        self.trial, self.attempts = UnsignedTrial.with_plan("", folder, cli=None), []

    @property
    def filed(self):
        return [attempt for attempt in self.attempts if attempt.record]

    def look(self, inputs):
        trial, letters = self.trial, self.filed[-1].letters if self.filed else {}
        write(inputs, trial.plan, trial.snapshot)
        run = trial.look(inputs.cutoff, *arguments(inputs.flags, letters))
        if run.code:
            refusal = run.err.replace(str(trial.plan.parent), "")
            attempt = Attempt(inputs, run.code, refusal, letters=letters)
        else:
            taken = trial.taken[-1]
            letters = dict(taken.data.mask.letters) if taken.data.mask else {}
            hypotheses = taken.result.hypotheses.items()
            errors = {name: monitored.analysis.statistic.error for name, monitored in hypotheses}
            attempt = Attempt(inputs, 0, "", taken.result.record, run.json, letters, errors)
        self.attempts.append(attempt)
        return attempt


def write(inputs, plan, snapshot):
    plan.write_text(tomlkit.dumps(inputs.plan), encoding="utf-8")
    inputs.subjects.to_csv(snapshot / "subjects.csv", index=False)
    inputs.visits.to_csv(snapshot / "visits.csv", index=False)


def arguments(flags, letters):
    """Under a mask, an arm is named by its letter."""
    for flag, value in flags.items():
        if isinstance(value, list):
            yield from (f"{flag}={letters.get(name, name)}" for name in value)
        else:
            yield flag if value is True else f"{flag}={value}"


def with_few_draws(self, joint, law, seed, draws, init=MonteCarlo.__init__):
    init(self, joint, law, seed, min(draws, ROUGH_DRAWS))


@contextmanager
def new_archive(number):
    """A mask's letters come from the trial's number, and not from the system's entropy.

    Monte Carlo boundaries take fewer draws than a real look's, and report a larger error.
    """
    with TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.setattr("interlook.snapshot.mask.SystemRandom", lambda: Random(number))
        patch.setattr(MonteCarlo, "__init__", with_few_draws)
        archive = Archive(Path(folder))
        try:
            yield archive
        finally:
            tell(archive.attempts)


def tell(attempts):
    """Print the first plan and all that followed, which pytest shows if a law fails."""
    plans = [attempt.inputs.plan for attempt in attempts[:1]]
    print(*plans, *attempts, sep="\n", end="\n\n")


def copied(inputs):
    """To be changed in place."""
    tables = inputs.subjects.copy(), inputs.visits.copy()
    return Inputs(deepcopy(inputs.plan), *tables, inputs.cutoff, deepcopy(inputs.flags))


def flagged(inputs, flags):
    return replace(inputs, flags=inputs.flags | flags)


def without(inputs, *flags):
    return replace(inputs, flags={k: v for k, v in inputs.flags.items() if k not in flags})


# What a refusal can advise


def later(inputs, archive):
    last = max([inputs.cutoff, *(attempt.inputs.cutoff for attempt in archive.filed)])
    return replace(inputs, cutoff=last + 45)


def with_concurrent_controls(inputs, archive):
    inputs = copied(inputs)
    inputs.plan["subjects"]["controls"] = "concurrent"
    return flagged(inputs, {"--amend": "Late arm"} if archive.filed else {})


def under_the_filed_plan(inputs, archive):
    return replace(inputs, plan=archive.filed[-1].inputs.plan)


def advice_in(refusal):
    """The ways out that a refusal names, by their words. Each takes the inputs and the archive."""
    ways = {words: way for words, way in ADVICE.items() if re.search(words, refusal)}
    for words in re.findall(r"Leave out --[a-z-]+(?: and --[a-z-]+)?", refusal):
        ways[words] = leaving_out(*re.findall(r"--[a-z-]+", words))
    return ways


def leaving_out(*flags):
    return lambda inputs, _: without(inputs, *flags)


def adding(flag, value=True):
    return lambda inputs, _: flagged(inputs, {flag: value})


ADVICE = {
    "[Uu]se a later cutoff|give a later cutoff": later,
    "add --no-test": adding("--no-test"),
    "Add --final": adding("--final"),
    "or --interim, if more are": adding("--interim"),
    "give its reason with --go-on": adding("--go-on", "More safety data"),
    "give --overrun|added with --overrun": adding("--overrun"),
    "give the reason with --amend": adding("--amend", "Protocol 2"),
    r"[Uu]se \S*plan\.toml": under_the_filed_plan,
    'Add controls = "concurrent"': with_concurrent_controls,
    "--drop would leave nothing to test. Leave it out": leaving_out("--drop"),
}


def as_advised(archive, inputs, rng):
    """Ask for a look, and follow the refusals' advice until one is filed or there is none."""
    for _ in range(8):
        attempt = archive.look(inputs)
        if not (ways := list(advice_in(attempt.refusal).values())):
            break
        inputs = ways[rng.integers(len(ways))](inputs, archive)
    return attempt


# What can happen to a trial


def larger(plan):
    size = "max_events" if "max_events" in plan["trial"] else "max_subjects"
    plan["trial"][size] += 10


def smaller_alpha(plan):
    plan["monitoring"]["alpha"] *= 0.8


def other_boundary(plan):
    rules = plan["monitoring"]
    rules["boundary"] = "pocock" if rules["boundary"] != "pocock" else "spending-pocock"


def other_estimator(plan):
    plan["analysis"] |= {
        "lagged": {"estimator": "ipw"},
        "survival": {"baseline": "risk"},
        "gee": {"correlation": "independence"},
        "mmrm": {"covariance": "compound-symmetry"},
        "smart": {"estimator": "aipw"},
    }[plan["analysis"]["method"]]


def other_question(plan):
    """No amendment may make this change."""
    plan["subjects"]["keep"] = {"sex": "F"}


AMENDMENTS = [larger, smaller_alpha, other_boundary, other_estimator, other_question]


def amendment(inputs, archive, draws):
    inputs = copied(inputs)
    draws.choice("amendment", AMENDMENTS)(inputs.plan)
    return flagged(
        inputs, {} if draws.one_in(3, "--amend forgotten") else {"--amend": "Protocol 2"}
    )


def correction(inputs, archive, draws):
    """The latest look again, with some participants' covariate put right."""
    inputs = copied(inputs)
    inputs.subjects.loc[::7, "risk"] += 0.5
    return replace(inputs, cutoff=archive.filed[-1].inputs.cutoff, flags={"--correct": "Errors"})


def drop(inputs, archive, draws):
    if len(archive.filed[-1].record.primary.hypothesis.comparisons) < 2:
        return inputs
    names = inputs.active_arms or ["Switch", "Add"]
    return flagged(inputs, {"--drop": [draws.choice("dropped", names)]})


def asking(flag, value=True):
    return lambda inputs, *_: flagged(inputs, {flag: value})


HAPPENINGS = {
    "look": lambda inputs, *_: inputs,
    "review": asking("--no-test"),
    "amendment": amendment,
    "correction": correction,
    "drop": drop,
    "early end": asking("--final"),
    "overrun": asking("--overrun"),
    "go on": asking("--go-on", "More safety data"),
}
USUAL = ["look", "look", "review", "amendment", "amendment", "correction", "drop", "drop"]


def is_finished(archive):
    tests = [attempt.record for attempt in archive.filed if not attempt.record.review]
    return bool(tests) and (tests[-1].final or tests[-1].overrun)


def next_look(archive, cutoff):
    """A plain look, with the plan and the data of the last one that was filed."""
    last = archive.filed[-1].inputs
    return replace(last, cutoff=max(cutoff, last.cutoff + 10), flags={})


def run_course(draws, inputs, archive):
    """A first look, a few happenings, and then looks until the trial is finished."""
    rng = draws.stream("advice")
    first = TOO_EARLY if draws.one_in(6, "too early") else CUTOFFS[0]
    as_advised(archive, replace(inputs, cutoff=first), rng)
    for position, cutoff in enumerate(CUTOFFS[1:3]):
        if not archive.filed or is_finished(archive):
            break
        name = draws.choice(f"happening {position}", [*USUAL, *(list(HAPPENINGS) * position)])
        as_advised(archive, HAPPENINGS[name](next_look(archive, cutoff), archive, draws), rng)
    finish(archive, rng)


def finish(archive, rng):
    for _ in range(6):
        if not archive.filed or is_finished(archive):
            return
        cutoff = max(ALL_IN, archive.filed[-1].inputs.cutoff + 150)
        if as_advised(archive, next_look(archive, cutoff), rng).refusal:
            return


@dataclass(frozen=True)
class Course:
    number: int
    choices: dict
    attempts: list

    @property
    def filed(self):
        return [attempt for attempt in self.attempts if attempt.record]

    def again(self, change):
        """The same attempts in a new archive, each with its inputs changed in place."""
        with new_archive(self.number) as archive:
            for attempt in self.attempts:
                inputs = copied(attempt.inputs)
                change(inputs)
                archive.look(inputs)
        return archive.attempts


def course_of(number):
    course = run_once(number)
    tell(course.attempts)
    return course


@cache
def run_once(number):
    """Several laws start from the same course."""
    draws = Draws(number)
    with new_archive(number) as archive:
        run_course(draws, draw_trial(draws), archive)
    return Course(number, draws.made, archive.attempts)

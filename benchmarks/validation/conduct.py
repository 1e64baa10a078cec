"""Null trials whose conduct or data break an assumption, each through all the steps of a look."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtr, ndtri

from benchmarks.validation.tables import markdown_table
from interlook.analyses import first_look
from interlook.methods.numerics.arrays import Floats, Integers
from interlook.schemas.stored.record import LookRecord
from interlook.simulation.papers.plans import ARMS, SUBJECTS, TWO_ARMS, VISITS
from interlook.trial.protocol import PRIMARY

REPLICATES, N, ENROLMENT, CUTOFF = 500, 400, 360, 600
_DAYS = np.array([60, 120, 180])
_MONITORING = {"alpha": 0.05, "looks": [1.0], "boundary": "spending-obrien-fleming"}
_SCHEDULED = VISITS | {"visit": "visit", "schedule": {"1": 60, "2": 120, "3": 180}}
_ONE_SCORE = {"method": "lagged", "outcome": "y", "outcome_date": "day", "follow_up": 90}
_ONE_SCORE |= {"effect": "mean-difference", "better": "higher", "baseline": "x"}
_AT_THE_LAST_VISIT = {"formula": "y ~ arm * C(visit) + x", "test_at": 3, "better": "higher"}


class Snapshot(NamedTuple):
    """The `tables` of a plan, and the frames of its files."""

    tables: dict[str, Any]
    subjects: pd.DataFrame
    visits: pd.DataFrame | None = None


def enrolled(rng: np.random.Generator) -> tuple[Integers, Floats, pd.DataFrame]:
    """Each participant's arm and day of entry, and their table."""
    arm, entry = rng.permutation(N) % 2, np.sort(rng.integers(0, ENROLMENT, N)).astype(float)
    return arm, entry, pd.DataFrame({"id": range(N), "entry": entry, "arm": np.take(ARMS, arm)})


def visits_of(dates: Floats, y: Floats) -> pd.DataFrame:
    """From arrays (N, 3), in which a visit that did not take place has no date."""
    columns = {"id": np.arange(N).repeat(3), "visit": np.tile([1, 2, 3], N)}
    return pd.DataFrame(columns | {VISITS["date"]: dates.ravel(), "y": y.ravel()}).dropna()


@dataclass(frozen=True)
class Scores:
    """A score by day 90, with a baseline that explains half of its variance.

    On active, each of eight sites has a therapist, who explains the share `therapists` of the
    rest. The baseline is `shifted` there by so many SDs. The plan leaves out each arm's share who
    are `undosed`, and they tend to be the sicker. Everyone gains 0.7 of a residual SD in 90 days,
    and active is seen `later` by so many days.
    """

    therapists: float = 0.0
    shifted: float = 0.0
    undosed: tuple[float, float] = (0, 0)
    later: int = 0

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        (arm, entry, subjects), site = enrolled(rng), rng.integers(8, size=N)
        x, noise, therapist = rng.normal(size=N), rng.normal(size=N), rng.normal(size=8)[site]
        y = x + (1 - self.therapists) ** 0.5 * noise + arm * self.therapists**0.5 * therapist
        lag = 70 + rng.integers(11, size=N) + self.later * arm
        subjects = subjects.assign(
            site=site, x=x - self.shifted * arm, y=y + 0.7 * lag / 90, day=entry + lag
        )
        is_dosed = 0.6 * noise + 0.8 * rng.normal(size=N) > ndtri(np.take(self.undosed, arm))
        tables = {"analysis": _ONE_SCORE, "conduct": {"site": "site"}}
        tables["subjects"] = TWO_ARMS | {"keep": {"dosed": "Y"}}
        return Snapshot(tables, subjects.assign(dosed=np.where(is_dosed, "Y", "N")))


@dataclass(frozen=True)
class SkewedSmart:
    """Four regimes against a control value, with a gamma outcome of this `shape`.

    Non-responders are randomised again. The test is for a lower mean, at 0.025.
    """

    shape: float

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        (arm, entry, subjects), level = enrolled(rng), rng.normal(size=N)
        first, responds = np.take(["A", "B"], arm), level + 1.7 * rng.normal(size=N) < -0.5
        subjects = subjects.drop(columns="arm").assign(
            first=first,
            responds=np.where(responds, "yes", "no"),
            second=np.where(
                responds, first, np.take(list("CDEF"), 2 * arm + (rng.random(N) < 0.5))
            ),
            day2=entry + 90,
            y=10 * gammaincinv(self.shape, ndtr(level)) / self.shape,
            day=entry + 180,
        )
        analysis = {"method": "smart", "outcome": "y", "outcome_date": "day", "control_value": 10}
        second = {"treatment": "second", "date": "day2", "response": "responds"}
        regimes = {a + b: [a, {"yes": a, "no": b}] for a, b in ("AC", "AD", "BE", "BF")}
        tables = {
            "subjects": SUBJECTS,
            "analysis": analysis | {"stages": [{"treatment": "first"}, second], "regimes": regimes},
            "monitoring": _MONITORING | {"alpha": 0.025, "alternative": "less"},
        }
        return Snapshot(tables, subjects)


@dataclass(frozen=True)
class EarlyEscape:
    """A response that comes sooner on active, and ends at 60% in both arms.

    Of the non-responders at the second visit, a share `leave`.
    """

    leave: float

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        arm, entry, subjects = enrolled(rng)
        correlation = 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
        level = rng.multivariate_normal(np.zeros(3), correlation, N)
        y = 1.0 * (level < ndtri(np.array([[0.5, 0.65, 0.6], [0.65, 0.8, 0.6]]))[arm])
        dates = entry[:, None] + _DAYS
        dates[(y[:, 1] == 0) & (rng.random(N) < self.leave), -1] = np.nan
        analysis = _AT_THE_LAST_VISIT | {"method": "gee", "family": "binomial"}
        tables = {"analysis": analysis, "visits": _SCHEDULED, "imputation": {"count": 10}}
        x = level[:, 0] + 2 * rng.normal(size=N)
        return Snapshot(tables, subjects.assign(x=x), visits_of(dates, y))


@dataclass(frozen=True)
class ExitVisits:
    """Everyone declines by 0.8 SD, and each arm's share who `leave` do so at random.

    They are assessed on leaving, which is filed under the last visit. For the `method` "lagged",
    that is the only one.
    """

    leave: tuple[float, float]
    method: str = "mmrm"

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        (arm, entry, subjects), level = enrolled(rng), rng.normal(size=(N, 1))
        leaves = rng.random(N) < np.take(self.leave, arm)
        left = np.where(leaves, rng.integers(10, 120, N), np.inf)
        days = (_DAYS + rng.integers(-5, 6, (N, 3))).astype(float)
        days[:, -1] = np.minimum(days[:, -1], left)
        y = 0.8 * (level - days / 180) + 0.6 * rng.normal(size=(N, 3))
        dates = np.where(days <= left[:, None], entry[:, None] + days, np.nan)
        subjects["x"] = level[:, 0] + 0.5 * rng.normal(size=N)
        if self.method == "lagged":
            analysis = _ONE_SCORE | {"follow_up": 185}
            return Snapshot({"analysis": analysis}, subjects.assign(y=y[:, -1], day=dates[:, -1]))
        tables = {"analysis": _AT_THE_LAST_VISIT | {"method": self.method}, "visits": _SCHEDULED}
        return Snapshot(tables, subjects, visits_of(dates, y))


@dataclass(frozen=True)
class LongTailedCounts:
    """Counts of the first so many participants, whose log rates have an SD of 1.3."""

    size: int

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        _, entry, subjects = enrolled(rng)
        y = rng.poisson(2 * np.exp(1.3 * rng.normal(size=(N, 1)) + 0.3 * rng.normal(size=(N, 3))))
        visits = visits_of(entry[:, None] + _DAYS, y)
        analysis = {"method": "gee", "family": "poisson", "formula": "y ~ arm + C(visit)"}
        tables = {"analysis": analysis | {"test": "arm"}, "visits": _SCHEDULED}
        return Snapshot(tables, subjects[: self.size], visits[visits["id"] < self.size])


@dataclass(frozen=True)
class BlankScores:
    """40 clusters of 50. Each arm's share who `lack` a score tend to be the worse off."""

    lack: tuple[float, float]

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        arm, owner, level = np.arange(40) % 2, np.arange(40).repeat(50), rng.normal(size=2000)
        is_blank = 0.5 * level + 0.87 * rng.normal(size=2000) < ndtri(
            np.take(self.lack, arm[owner])
        )
        y = np.where(is_blank, np.nan, level + 0.14 * rng.normal(size=40)[owner])
        visits = pd.DataFrame({"id": owner, "date": rng.integers(180, 300, 2000), "y": y})
        analysis = {"method": "gee", "formula": "y ~ arm", "test": "arm", "cluster_size": 50}
        tables = {
            "analysis": analysis,
            "visits": VISITS,
            "trial": {"id": "NULL", "max_subjects": 40},
        }
        subjects = pd.DataFrame({"id": range(40), "entry": 0, "arm": np.take(ARMS, arm)})
        return Snapshot(tables, subjects, visits)


@dataclass(frozen=True)
class Discontinuation:
    """A time to an event, in arms that discontinue at rates of one to six.

    A share are `followed` afterwards. The plan may name a last contact that `says_so`.
    """

    followed: float
    says_so: bool = False

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        arm, entry, subjects = enrolled(rng)
        event = entry + np.ceil(rng.exponential(500, N))
        left = entry + np.ceil(rng.exponential(np.take([3000, 500], arm)))
        seen = np.minimum(np.where(rng.random(N) < self.followed, np.inf, left), CUTOFF)
        subjects = subjects.assign(
            event=np.where(event <= seen, event, np.nan),
            left=np.where(left < np.minimum(event, CUTOFF), left, np.nan),
            seen=np.minimum(seen, event),
        )
        tables = {
            "analysis": {"method": "survival", "event_date": "event", "effect": "hazard-ratio"},
            "conduct": {"left_date": "left"},
            "subjects": TWO_ARMS | ({"last_contact": "seen"} if self.says_so else {}),
            "trial": {"id": "NULL", "max_subjects": N, "max_events": 150},
        }
        return Snapshot(tables, subjects)


@dataclass(frozen=True)
class SeasonalWedge:
    """20 clusters switch in months 6 to 10 of 11, and a yearly `season` has so many SDs."""

    season: float
    formula: str = "y ~ treated + month"

    def __call__(self, rng: np.random.Generator) -> Snapshot:
        owner, day = np.arange(20).repeat(275), rng.integers(330, size=5500)
        wave = self.season * np.sin(2 * np.pi * (day / 360 + rng.random()))
        columns = {
            "id": owner,
            "date": day,
            "month": day // 30,
            "treated": 1 * (day // 30 >= 6 + owner % 5),
        }
        y = wave + 0.2 * rng.normal(size=20)[owner] + rng.normal(size=5500)
        analysis = {"method": "gee", "formula": self.formula, "test": "treated"}
        tables = {
            "analysis": analysis | {"cluster_size": 275, "correlation": "exchangeable"},
            "trial": {"id": "NULL", "max_subjects": 20},
            "subjects": SUBJECTS,
            "visits": VISITS,
        }
        subjects = pd.DataFrame({"id": range(20), "entry": 0})
        return Snapshot(tables, subjects, pd.DataFrame(columns | {"y": y}))


_BASELINE, _SITES = "crossing-may-rest-on-baseline", "crossing-rests-on-independence"
_TIMES = "crossing-may-rest-on-assessment-times"
_LEAVING = "censored-at-leaving", "followed-after-leaving"
# By the codes of the warnings that name the cause.
ROWS: dict[tuple[str, ...], dict[str, Callable[[np.random.Generator], Snapshot]]] = {
    (_SITES, _BASELINE, _TIMES, "crossing-rests-on-symmetry"): {
        "Sound: a score at eight sites": Scores()
    },
    (_SITES,): {"A therapist at each site, who explains 10% on active": Scores(therapists=0.1)},
    (_BASELINE,): {
        "A baseline taken after allocation, 0.2 SD lower on active": Scores(shifted=0.2),
        "… 0.5 SD lower": Scores(shifted=0.5),
    },
    ("randomised-left-out",): {
        "The plan leaves out the undosed: 3% and 12%": Scores(undosed=(0.03, 0.12)),
        "… 1% and 6%": Scores(undosed=(0.01, 0.06)),
    },
    ("crossing-rests-on-symmetry",): {
        "A SMART against a control value; a gamma outcome whose SD is its mean": SkewedSmart(1),
        "… whose SD is half its mean": SkewedSmart(4),
        "A ratio of long-tailed counts by `gee`, in 100 participants": LongTailedCounts(100),
    },
    ("dropouts-without-a-like",): {
        "Imputed responses; every early non-responder leaves": EarlyEscape(1),
        "… four in five of them leave": EarlyEscape(0.8),
    },
    ("visits-off-schedule", "crossing-may-rest-on-visit-times"): {
        "Exit assessments of 8% and 22%, filed under the last visit": ExitVisits((0.08, 0.22)),
        "… as the outcome of `lagged`": ExitVisits((0.08, 0.22), "lagged"),
    },
    (_TIMES,): {"Active is assessed ten days later, while all recover": Scores(later=10)},
    ("blank-outcomes",): {
        "40 clusters, in which 10% and 30% lack a score": BlankScores((0.1, 0.3)),
        "… 10% of each arm": BlankScores((0.1, 0.1)),
    },
    _LEAVING: {
        "Unequal discontinuation; nobody is followed after it": Discontinuation(0),
        "… half are followed": Discontinuation(0.5),
        "… half are followed, and the plan has `last_contact`": Discontinuation(0.5, says_so=True),
        "… all are followed": Discontinuation(1),
    },
    ("crossing-rests-on-secular-trend",): {
        "A stepped wedge of 20 with a line for time, and a season of ±0.15 SD": SeasonalWedge(0.15),
    },
}


def first_look_at(snapshot: Snapshot, cutoff: float = CUTOFF) -> LookRecord:
    """It is final."""
    trial = {"id": "NULL", "max_subjects": N}
    plan = {"format": 1, "trial": trial, "subjects": TWO_ARMS, "monitoring": _MONITORING}
    frames = {TWO_ARMS["file"]: snapshot.subjects}
    if snapshot.visits is not None:
        frames[VISITS["file"]] = snapshot.visits
    return first_look(plan | snapshot.tables, frames, cutoff, final=True)[-1].record


def looked_at(snapshot: Snapshot) -> tuple[bool, set[str]]:
    """Whether it rejects, and the codes of the look's warnings."""
    record = first_look_at(snapshot)
    codes = {found.code for found in record.findings if found.severity == "warning"}
    return record.hypotheses[PRIMARY].decision == "reject", codes


def warning_rates(replicates: int = REPLICATES) -> str:
    rows: list[list[str]] = []
    for codes, draws in ROWS.items():
        for words, draw in draws.items():
            rng = np.random.default_rng(len(rows))
            looks = [looked_at(draw(rng)) for _ in range(replicates)]
            rejects, warns = np.transpose([(x, not said.isdisjoint(codes)) for x, said in looks])
            rows.append([words, *(f"{x.mean():.3f}" for x in (rejects, rejects & ~warns, warns))])
            print(*rows[-1], sep="; ", flush=True)
    return markdown_table(["Null trial", "Rejects", "Rejects without a warning", "Warns"], rows)

"""Which figures of results.json are computed from which, and so may change when those do."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

# The keys and positions that lead to a figure. In a pattern, "*" stands for any one of them.
KeyPath = tuple[str, ...]

TEST = ("test/statistic", "test/quantities", "test/covariance")
_FRACTIONS = ("information_fraction", "fraction_reached")
BOUNDARIES = ("boundary", "boundary_error", "futility_boundary", "harm_boundary")
_SPENT = ("alpha_spent", "harm_spent")
# Only a secondary outcome has the last two.
DECISIONS = (
    "decision",
    "decided_at",
    "comparisons",
    "crossed",
    "harm_crossed",
    "reached",
    "rejected",
)
_INFERENCE = tuple(
    f"guidance/{key}"
    for key in (
        "repeated_intervals",
        "repeated_p_value",
        "effect_boundaries",
        "reachable",
        "power",
        "naive",
        "adjusted",
    )
)
_TIMETABLE = ("guidance/next_look", "guidance/final_look")
_TIPPING = ("tipping_point/below", "tipping_point/above")
_SECONDARY_INFORMATION = ("effective_size", "information_fraction", "boundary", "alpha_spent")


@dataclass(frozen=True)
class Dependence:
    """A change under any of the `causes` can change whatever lies under the `effects`."""

    causes: tuple[KeyPath, ...]
    effects: tuple[KeyPath, ...]


def patterns(keys: Iterable[str], under: KeyPath = ()) -> tuple[KeyPath, ...]:
    """Split keys that are written as in "estimates/gee/*/se"."""
    return tuple((*under, *key.split("/")) for key in keys)


def dependences(
    estimator: str,
    secondary: Iterable[str],
    *,
    fraction_from_se: bool,
    boundary_from_covariance: bool,
) -> Iterator[Dependence]:
    """Yield those of a look that tests with `estimator` and has these secondary outcomes."""
    information = "test/quantities/*/" + ("se" if fraction_from_se else "effective_n")
    effects_by_causes = {
        (f"estimates/{estimator}",): TEST,
        (information,): _FRACTIONS,
        _FRACTIONS: (*BOUNDARIES, *_SPENT, *_INFERENCE, *_TIMETABLE),
        ("test/df",): BOUNDARIES,
        BOUNDARIES: (*_SPENT, *DECISIONS, *_INFERENCE, *_TIPPING),
        TEST: (*DECISIONS, *_INFERENCE, "harm", "harm_signals"),
        ("tipping_point/statistics",): _TIPPING,
        ("subgroups",): ("interactions",),
        ("decision", "comparisons"): (*_INFERENCE, *_TIMETABLE),
    }
    for causes, effects in effects_by_causes.items():
        yield Dependence(patterns(causes), patterns(effects))
    if fraction_from_se:
        yield Dependence(patterns(_FRACTIONS), patterns(["final", "kept_interim"]))
    if boundary_from_covariance:
        yield Dependence(patterns(["test/covariance"]), patterns(BOUNDARIES))
    yield from _of_secondary_outcomes(secondary)


def _of_secondary_outcomes(names: Iterable[str]) -> Iterator[Dependence]:
    gatekeepers = patterns(DECISIONS)
    for name in names:
        estimates, test, information, decisions = (
            patterns(keys, under=("secondary", name))
            for keys in (["estimates"], TEST, _SECONDARY_INFORMATION, DECISIONS)
        )
        yield Dependence(estimates, test)
        yield Dependence((*test, *information, *patterns(_FRACTIONS)), information)
        yield Dependence((*test, *information, *gatekeepers), decisions)
        gatekeepers += decisions


def explained(
    changed: Collection[KeyPath], direct: Collection[KeyPath], links: Collection[Dependence]
) -> set[KeyPath]:
    """Return the changed figures that lie under `direct`, or follow from one that does.

    A cause counts only if it has itself changed: a decision is not excused by an estimate that
    could have moved, and did not.
    """
    found: set[KeyPath] = set()
    reach = direct
    while newly := {path for path in changed if _lies_under(path, reach)} - found:
        found |= newly
        reach = [
            effect
            for link in links
            if any(_lies_under(path, link.causes) for path in newly)
            for effect in link.effects
        ]
    return found


def _lies_under(path: KeyPath, roots: Iterable[KeyPath]) -> bool:
    return any(
        len(root) <= len(path)
        and all(key in ("*", step) for key, step in zip(root, path, strict=False))
        for root in roots
    )

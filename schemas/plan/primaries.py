"""The plan's [[analysis]]: several primary outcomes, of which the first is the plan's own."""

from collections.abc import Mapping
from typing import Any

from interlook.schemas.plan.secondary import SHORT_FORMS, needs_visits

FURTHER = "further_analyses"
_OWN_TABLES = ("visits", "imputation")


def with_one_analysis(plan: Any) -> Any:
    """The first [[analysis]] becomes the [analysis], and the others have a key to themselves.

    The plan's [visits] go to each outcome that needs them and has none of its own, and its
    [imputation] to each such primary outcome but a mixed model, which takes none. `plan` is as it
    was written. Raises ValueError.
    """
    if not isinstance(plan, Mapping):
        return plan
    keys = dict(plan)
    first: Any = plan.get("analysis")
    if isinstance(first, list | tuple):
        first, *further = _primaries(first)
        keys[FURTHER] = [{**outcome, "tested": True} for outcome in further]
    _share(keys, "visits", first, (FURTHER, "secondary"))
    _share(keys, "imputation", first, (FURTHER,))
    if first is not plan.get("analysis"):
        keys |= {table: first[table] for table in _OWN_TABLES if table in first}
        keys["analysis"] = {key: value for key, value in first.items() if key not in _OWN_TABLES}
        if short := {key: keys["analysis"].pop(key) for key in SHORT_FORMS if key in first}:
            own = first.get("monitoring", {})
            keys["analysis"]["monitoring"] = short | own if isinstance(own, dict) else own
    return _with_one_design(keys)


def _with_one_design(keys: dict[str, Any]) -> dict[str, Any]:
    """The first outcome's assumptions become the plan's [design], wherever they were written."""
    first = keys.get("analysis")
    if not isinstance(first, Mapping) or first.get("design") is None:
        return keys
    if keys.get("design") is not None:
        raise ValueError(
            "[design] and analysis.design both give the first outcome's assumptions; keep one"
        )
    return keys | {"design": first["design"], "analysis": {**first, "design": None}}


def _primaries(written: list[Any] | tuple[Any, ...]) -> list[Mapping[str, Any]]:
    if not written or not all(isinstance(outcome, Mapping) for outcome in written):
        raise ValueError("analysis must be a table, or one [[analysis]] for each primary outcome")
    for number, outcome in enumerate(written, start=1):
        if "tested" in outcome:
            raise ValueError(
                f"analysis[{number}] has tested, but every primary outcome is. Remove it, or make "
                "that outcome a [[secondary]]"
            )
        if len(written) > 1 and "name" not in outcome:
            raise ValueError(f"analysis[{number}].name is missing. Several outcomes need one each")
    return list(written)


def _share(keys: dict[str, Any], table: str, first: Any, lists: tuple[str, ...]) -> None:
    """The table stays the first outcome's only if that needs it too, or no other does."""
    if not (shared := keys.get(table)):
        return

    def needs_it(outcome: Any) -> bool:
        return needs_visits(outcome) and (table == "visits" or outcome.get("method") != "mmrm")

    for key in lists:
        if isinstance(outcomes := keys.get(key), list | tuple):
            keys[key] = [{table: shared, **x} if needs_it(x) else x for x in outcomes]
            if keys[key] != list(outcomes) and not needs_it(first):
                keys[table] = None

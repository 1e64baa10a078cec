"""The graph of alpha that a plan asks for, and the refusal of one that cannot hold its alpha."""

from collections.abc import Mapping
from itertools import islice

from interlook.errors import PlanError
from interlook.methods.monitoring.graph import AlphaGraph
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.plan.plan_file import Plan


def graph_of(plan: Plan, titles: Mapping[str, str]) -> AlphaGraph:
    """`titles` has what the plan calls each hypothesis, by its name and the primary ones first.

    Without a [graph], the tested secondary outcomes follow the primary one in a fixed sequence.
    """
    tested, graph = list(titles), plan.graph
    if graph is None:
        return AlphaGraph.chain(tested)
    names, count = {title: name for name, title in titles.items()}, len(plan.primary_names)
    primary, secondary = tested[:count], tested[count:]
    shares = {names[title]: alpha / plan.monitoring.alpha for title, alpha in graph.alpha.items()}
    if graph.procedure == "co-primary":
        return AlphaGraph.co_primary(primary, secondary)
    if graph.procedure == "holm":
        return AlphaGraph.holm({name: shares.get(name, 1 / count) for name in primary}, secondary)
    transitions = {
        names[source]: {names[target]: part for target, part in targets.items()}
        for source, targets in graph.transitions.items()
    }
    return AlphaGraph.of({name: shares.get(name, 0.0) for name in tested}, transitions)


def require_a_sound_node(graph: AlphaGraph, name: str, title: str, rules: Monitoring) -> None:
    """Alpha must be able to reach a hypothesis, and more alpha must never raise its boundary."""
    if not (largest := graph.largest_share(name)):
        raise PlanError(
            f"graph: alpha can never reach {title!r}. Give it a part in graph.alpha, or a "
            "transition from a hypothesis that alpha can reach."
        )
    if (why := needs_one_alpha(rules)) and len(list(islice(graph.shares(name), 2))) > 1:
        raise PlanError(f"graph: {title!r} can come to hold more alpha than at first, {why}.")
    if rules.binding and not graph.is_a_chain:
        raise PlanError(
            f"graph: the futility boundary of {title!r} cannot bind, as its efficacy boundary may "
            "be solved again after a stop. Remove binding."
        )
    if (level := max(rules.levels or [0])) > (held := rules.at_share(largest).alpha):
        raise PlanError(
            f"graph: {title!r} holds {held:g} of alpha, but has the nominal level {level:g}. Give "
            "it monitoring.levels of its own."
        )
    if rules.at_share(largest).is_spent_by_one_look:
        raise PlanError(
            f"graph: one look at the interim_z of {title!r} would spend all of its alpha, "
            f"{largest * rules.alpha:g}. Raise monitoring.interim_z."
        )


def needs_one_alpha(rules: Monitoring) -> str | None:
    """Why these rules are sound at only one level, if so: a clause, and then a remedy."""
    if rules.boundary in ("haybittle-peto", "nominal"):
        return (
            f"and the boundary {rules.boundary!r} cannot take more. Give it a spending function "
            "in monitoring.boundary, or remove the transitions that lead to it"
        )
    return None

"""How the hypotheses share alpha: the procedure in words, and its graph before and after a look."""

from interlook.methods.monitoring.graph import AlphaGraph
from interlook.report.context import ClosedContext, OutcomeAtLook
from interlook.report.figures.graph import graph_figure
from interlook.report.model import Block, Facts, Figure, Paragraph, Section, Table
from interlook.report.numbers import level, weight
from interlook.schemas.plan.monitoring import Monitoring
from interlook.schemas.stored.record import LookRecord
from interlook.trial.adjusted_p_values import why_not_adjusted

_GRAPH = "How alpha has passed"
_KEY = (
    "Each box is a hypothesis, with the {} alpha that it holds. An arrow's number is the share of "
    "that alpha which passes along it, once the hypothesis is rejected for benefit."
)
_MORE_ALPHA = (
    "A hypothesis that receives alpha has its boundaries solved again, as if it had held that "
    "alpha from the start. Its latest statistic is then held against its latest boundary, even "
    "after its final analysis (Maurer and Bretz, 2013). With several arms, alpha passes on once "
    "all are rejected"
)
_ADJUSTED = (
    "The smallest total alpha at which this procedure would have rejected the hypothesis by this "
    "look, for at least one arm; 1 if none would. The looks keep their dates. Where boundaries "
    "come from random draws, it is good to about two digits"
)


def sides_of(rules: Monitoring) -> str:
    return "two-sided" if rules.sides == 2 else "one-sided"


def procedure_in_brief(graph: AlphaGraph) -> str:
    if graph.is_a_chain:
        return (
            "Hierarchical testing: a null hypothesis can be rejected only once those above it are, "
            "for benefit and for every arm."
        )
    then = " The secondary ones then follow in order." if graph.successor else ""
    if graph.is_joint:
        return f"The primary outcomes are co-primary: none is rejected unless all are.{then}"
    if graph.family:
        return f"The primary outcomes share alpha by Holm's procedure.{then}"
    return "The hypotheses share alpha, and pass it on along the protocol's graph."


def graph_sections(context: ClosedContext) -> list[Section]:
    """The graph before this look and after it. A fixed sequence needs no picture."""
    if context.protocol.graph.is_a_chain or context.withholds_efficacy:
        return []
    last, now = context.last_test, context.record
    if now.review:
        pictures = [_picture(context, "The graph of alpha, which a review leaves as it is", last)]
    elif _passed_on(last) == _passed_on(now):
        pictures = [_picture(context, "The graph of alpha: none has passed at this look", now)]
    else:
        pictures = [
            _picture(context, "The graph of alpha before this look", last),
            _picture(context, "The graph of alpha after this look", now),
        ]
    return [Section(_GRAPH, [Paragraph(_KEY.format(sides_of(context.plan.monitoring))), *pictures])]


def _passed_on(record: LookRecord | None) -> set[str]:
    """Those that have left the graph. The last to be rejected has no other to pass alpha to."""
    results = record.hypotheses if record else {}
    passed = {name for name, result in results.items() if result.has_passed_alpha}
    if record and len(left := results.keys() - passed) == 1:
        passed |= {name for name in left if _is_wholly_rejected(OutcomeAtLook(record, name))}
    return passed


def _is_wholly_rejected(look: OutcomeAtLook) -> bool:
    return len(look.rejected) >= max(len(look.hypothesis.comparisons), 1)


def _picture(context: ClosedContext, caption: str, record: LookRecord | None) -> Figure:
    protocol, passed = context.protocol, _passed_on(record)
    looks = [OutcomeAtLook(record, name) for name in record.hypotheses] if record else []
    alpha = context.plan.monitoring.alpha
    notes = {look.name: _note(look, alpha, has_passed=look.name in passed) for look in looks}
    return graph_figure(caption, protocol.graph, protocol.titles, alpha, passed, notes)


def _note(look: OutcomeAtLook, alpha: float, *, has_passed: bool) -> str:
    result = look.hypothesis
    if has_passed:
        number = max(look.rejected.values(), default=look.number)
        return f"Rejected at look {number}\nwith alpha = {level(alpha * result.share)}"
    if look.rejected:
        return "Rejected; passes none" if _is_wholly_rejected(look) else "Rejected for some arms"
    if result.awaits_the_others:
        return "Boundary crossed"
    return {"not-rejected": "Not rejected", "futility": "Futile", "harm": "Harm"}.get(
        result.decision, ""
    )


def multiplicity_sections(context: ClosedContext) -> list[Section]:
    """The methods that are about all the hypotheses together."""
    protocol, rules = context.protocol, context.plan.monitoring
    if len(protocol.hypotheses) == 1:
        return []
    graph, why_not = protocol.graph, why_not_adjusted(protocol, context.record.masking)
    total = f"{level(rules.alpha)}, {sides_of(rules)}, over all hypotheses and looks"
    facts = [("Family-wise alpha", total)]
    blocks: list[Block] = []
    if graph.is_a_chain:
        facts.append(
            (
                "Procedure",
                f"A fixed sequence: {'; '.join(map(protocol.titles.__getitem__, graph.weights))}",
            )
        )
    else:
        facts += [("Procedure", procedure_in_brief(graph)), ("Passing alpha on", _MORE_ALPHA)]
        blocks.append(_planned_graph(context))
    facts.append(("Adjusted p-value", f"None: {why_not}" if why_not else _ADJUSTED))
    return [Section("Methods for testing several hypotheses", [Facts(facts), *blocks])]


def _planned_graph(context: ClosedContext) -> Table:
    protocol, alpha = context.protocol, context.plan.monitoring.alpha
    graph, titles, rows = protocol.graph, protocol.titles, []
    for name, share in graph.weights.items():
        onward = [f"{titles[to]} ({weight(part)})" for to, part in graph.transitions[name].items()]
        if name in graph.family and graph.successor:
            onward.append(f"{titles[graph.successor]}, once all primary ones are rejected")
        most = alpha * protocol.largest_shares[name]
        rows.append([titles[name], "; ".join(onward) or "None", level(alpha * share), level(most)])
    header = ["Hypothesis", "Passes its alpha to", "Alpha at the start", "Alpha at most"]
    return Table("The protocol's graph", header, rows, text_columns=2)

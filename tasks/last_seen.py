"""Read the filed snapshots again, for what the earlier looks saw of each outcome."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace

from interlook.errors import DataError, PlanError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.primaries import FURTHER
from interlook.schemas.stored.record import LookRecord
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen
from interlook.snapshot.checks.lost_records import safety_rows
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.tables import Snapshot, Spelt
from interlook.tasks.outcomes import checked_cohort, parse_secondary
from interlook.trial.history import Evidence
from interlook.trial.protocol import PRIMARY, name_of_secondary


def last_seen(
    looks: Sequence[LookRecord], evidence: Evidence, outcomes: Collection[str]
) -> dict[str, Seen]:
    """The primary outcome and these `outcomes`, each as the last look that could read it saw it.

    Each snapshot spells its labels as the one before. So unless the last look has filed its own
    spellings of all these outcomes, every filed snapshot is read in turn.
    """
    spelt: dict[str, Spelt] = dict(evidence.spellings(looks[-1])) if looks else {}
    wanted = {name for name in (PRIMARY, *outcomes) if any(name in x.outcomes for x in looks)}
    if wanted <= spelt.keys():
        looks = looks[-1:]
    else:
        spelt = {}
    snapshots, numbers = dict[str, Snapshot](), dict[str, int]()
    for look in looks:
        protocol = evidence.protocol(look)
        plan = _only_with(outcomes, protocol.plan)
        primary = _parsed(plan, look, evidence, spelt.get(PRIMARY))
        snapshots[PRIMARY], numbers[PRIMARY] = primary, look.look
        for name in (name_of_secondary(secondary.name) for secondary in plan.others):
            with suppress(DataError, PlanError):
                own = parse_secondary(plan, protocol.analyses[name], primary, spelt.get(name))
                # One that was left out may only have had too few data, which can still be compared.
                if not (name in look.outcomes and look.outcomes[name].analysis):
                    checked_cohort(own)
                snapshots[name], numbers[name] = own, look.look
        spelt = {name: own.spellings for name, own in snapshots.items()}
    return {name: Seen(own, cut(own), numbers[name]) for name, own in snapshots.items()}


def with_safety_rows(seen: Seen, look: LookRecord, evidence: Evidence) -> Seen:
    """The measurements are read apart, so that their text is not held beside the new export's."""
    plan = evidence.protocol(look).plan
    plan = plan.model_copy(update={"secondary": (), FURTHER: ()})
    whole = _parsed(plan, look, evidence, seen.snapshot.spellings) if plan.measurements else None
    return replace(seen, safety_rows=safety_rows(whole or seen.snapshot))


def _parsed(plan: Plan, look: LookRecord, evidence: Evidence, earlier: Spelt | None) -> Snapshot:
    tables = read_tables(plan, evidence.snapshot(look), methods_version=look.methods_version)
    return parse_snapshot(plan, tables, Cutoff.parse(look.cutoff), earlier)


def _only_with(outcomes: Collection[str], plan: Plan) -> Plan:
    """The plan without the tables that are not wanted, so that they are not read."""
    wanted = {
        key: tuple(other for other in others if name_of_secondary(other.name) in outcomes)
        for key, others in ((FURTHER, plan.further_analyses), ("secondary", plan.secondary))
    }
    return plan.model_copy(update={"measurements": (), **wanted})

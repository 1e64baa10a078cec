"""Read the filed snapshots again, for what the earlier looks saw of each outcome."""

from collections.abc import Collection, Sequence
from contextlib import suppress

from interlook.errors import DataError, PlanError
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.stored.record import LookRecord
from interlook.snapshot.assembly.assemble import parse_snapshot
from interlook.snapshot.checks.changes import Seen
from interlook.snapshot.cut import cut
from interlook.snapshot.formats.readers import read_tables
from interlook.snapshot.tables import Snapshot
from interlook.tasks.outcomes import checked_cohort, parse_secondary
from interlook.trial.history import Evidence
from interlook.trial.protocol import PRIMARY, name_of_secondary


def last_seen(
    looks: Sequence[LookRecord], evidence: Evidence, outcomes: Collection[str]
) -> dict[str, Seen]:
    """The primary outcome and these `outcomes`, each as the last look that could read it saw it.

    Each filed snapshot is read in turn, and once, because each spells its labels as the one before.
    """
    snapshots, numbers = dict[str, Snapshot](), dict[str, int]()
    for look in looks:
        protocol = evidence.protocol(look)
        plan = _only_with(outcomes, protocol.plan)
        tables = read_tables(plan, evidence.snapshot(look), methods_version=look.methods_version)
        primary = parse_snapshot(plan, tables, Cutoff.parse(look.cutoff), snapshots.get(PRIMARY))
        snapshots[PRIMARY], numbers[PRIMARY] = primary, look.look
        for name in (name_of_secondary(secondary.name) for secondary in plan.secondary):
            with suppress(DataError, PlanError):
                own = parse_secondary(plan, protocol.analyses[name], primary, snapshots.get(name))
                # One that was left out may only have had too few data, which can still be compared.
                if not (name in look.outcomes and look.outcomes[name].analysis):
                    checked_cohort(own)
                snapshots[name], numbers[name] = own, look.look
    return {name: Seen(own, cut(own), numbers[name]) for name, own in snapshots.items()}


def _only_with(outcomes: Collection[str], plan: Plan) -> Plan:
    """The plan without the tables that nothing is compared with, so that they are not read."""
    wanted = tuple(each for each in plan.secondary if name_of_secondary(each.name) in outcomes)
    return plan.model_copy(update={"measurements": (), "secondary": wanted})

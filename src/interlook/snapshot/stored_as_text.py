"""Which of the plan's columns a typed file, such as SAS's or Parquet, stores as text."""

from interlook.snapshot.tables import Snapshot, SnapshotTable


def stored_as_text(snapshot: Snapshot) -> frozenset[str]:
    """By the plan's names, of the participants and the visits. What is derived is a number."""
    tables = (snapshot.tables[role] for role in ("subjects", "visits") if role in snapshot.tables)
    if not any(table.raw.stored_as_text for table in snapshot.tables.values()):
        return frozenset()
    return frozenset(
        name
        for table in tables
        for name, column in table.columns.items()
        if column.is_covariate and _is_text(snapshot, table, name)
    )


def _is_text(snapshot: Snapshot, table: SnapshotTable, name: str) -> bool:
    """A joined column is as its own file has it. What the plan recodes is as the plan has it."""
    origin = table.origins.get(name)
    if origin is None or origin.empty or name in {*table.spec.derive, *table.spec.recode}:
        return False
    source, column = origin[["source", "column"]].iloc[0]
    suppliers = [table, *(snapshot.tables[role] for role in snapshot.plan.joins)]
    return any(
        column in supplier.raw.stored_as_text
        and column not in {*supplier.spec.derive, *supplier.spec.recode}
        for supplier in suppliers
        if supplier.source == source
    )

"""The plan's [report] and [adverse_events]: what the closed report shows besides the analysis."""

from interlook.schemas.plan.base import Name, PlanTable, Several, Switch
from interlook.schemas.plan.columns import Column, Kind
from interlook.schemas.plan.tables import TableSpec


class ReportSettings(PlanTable):
    """What the closed report shows."""

    baseline: Several[Name] = ()
    """Subject columns for the baseline table, besides those that the analysis uses."""
    mask_arms: Switch = False
    """Call the arms A, B and so on, and keep the key in a file of its own."""

    def columns(self) -> list[Column]:
        return [Column(name, "report.baseline", "category") for name in self.baseline]


class AdverseEvents(TableSpec):
    """The table with one row an adverse event."""

    date: Name
    """The column with the time of onset."""
    body_system: Name
    """The column with the body system, or system organ class."""
    term: Name
    """The column with the coded term."""
    serious: Name | None = None
    """The column that says whether the event was serious: Y or N, yes or no, 1 or 0."""

    def columns(self) -> list[Column]:
        kinds: dict[str, Kind] = {"id": "label", "date": "time", "serious": "binary"}
        return [
            Column(
                self.id_column if key == "id" else name,
                f"adverse_events.{key}",
                kinds.get(key, "label"),
                ("adverse_events",),
                required=key == "id",
                may_be_partial=key == "date",
            )
            for key in ("id", "date", "body_system", "term", "serious")
            if (name := getattr(self, key))
        ]

"""The plan's [report]: what the closed report shows besides the analysis."""

from interlook.schemas.plan.base import Name, PlanTable, Several, Switch
from interlook.schemas.plan.columns import Column


class ReportSettings(PlanTable):
    """What the closed report shows."""

    baseline: Several[Name] = ()
    """Subject columns for the baseline table, besides those that the analysis uses."""
    mask_arms: Switch = False
    """Call the arms A, B and so on, and keep the key in a file of its own."""

    def columns(self) -> list[Column]:
        return [Column(name, "report.baseline", "category") for name in self.baseline]

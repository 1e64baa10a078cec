"""The closed report: the advice, the evidence for it, and how it was computed."""

from interlook.report.advice import advice
from interlook.report.boundary_plot import boundary_plot
from interlook.report.context import ClosedContext
from interlook.report.guidance import guidance_sections
from interlook.report.model import Block, Bullets, Facts, Paragraph, Report, Section, Table
from interlook.report.numbers import fixed, percent, probability
from interlook.report.sections import method_report
from interlook.schemas.monitoring import PARAMETERS, Monitoring
from interlook.schemas.results import Results

_OUTCOMES = {
    "continue": "Not crossed",
    "reject": "Crossed",
    "futility": "Futile",
    "not-rejected": "Not crossed",
}
_FAMILIES = {
    "pocock": "Pocock shape",
    "obrien-fleming": "O'Brien–Fleming shape",
    "wang-tsiatis": "Wang–Tsiatis shape",
    "spending-obrien-fleming": "O'Brien–Fleming-type alpha spending",
    "spending-pocock": "Pocock-type alpha spending",
    "spending-hsd": "Hwang–Shih–DeCani alpha spending",
    "spending-power": "Power-family alpha spending",
}
_SIDES = {
    "two-sided": "two-sided",
    "greater": "one-sided, for a higher value",
    "less": "one-sided, for a lower value",
}


def closed_report(context: ClosedContext) -> Report:
    cover, results, method = context.cover, context.results, method_report(context)
    summary: list[Block] = [
        advice(context.looks, method, binding=context.plan.monitoring.binding),
        *method.effect,
        boundary_plot(context),
        _looks(context),
    ]
    warnings = [Section("Warnings", [Bullets(results.warnings)])] if results.warnings else []
    return Report(
        heading=cover.heading("Closed"),
        title=cover.title,
        byline=cover.byline,
        audience="CLOSED REPORT. Confidential: for the data monitoring committee only.",
        closed=True,
        sections=[
            Section("What the monitoring rule says", summary),
            *warnings,
            *(
                guidance_sections(results, guidance, method.scale)
                if (guidance := results.guidance)
                else []
            ),
            *method.sections,
            Section("Data", _data(context)),
            Section(
                "Methods", [Facts(list((dict(method.methods) | _monitoring(context)).items()))]
            ),
        ],
    )


def _looks(context: ClosedContext) -> Table:
    rows = [
        [
            f"{look.look}" + (" (overrun)" if look.overrun else " (final)" * look.final),
            str(look.cutoff),
            fixed(look.enrolled, 0),
            percent(look.fraction_reached),
            fixed(look.test.statistic, 3),
            "none" if look.boundary is None else fixed(look.boundary, 3),
            probability(look.alpha_spent),
            _result(look),
        ]
        for look in context.looks
    ]
    header = ["Look", "Cutoff", "Enrolled", "Information", "Statistic", "Boundary", "Alpha spent"]
    note = (
        f"Alpha spent is the chance of a false positive used up so far, of "
        f"{context.plan.monitoring.alpha:g} in all."
    )
    if context.results.final:
        note += " The final look spends all that is left, and is drawn at 100%."
    return Table("All looks so far", [*header, "Result"], rows, note, 2, [len(rows) - 1])


def _result(look: Results) -> str:
    if look.decided_at:
        return f"Decided at {look.decided_at}"
    return "No test" if look.boundary is None else _OUTCOMES[look.decision]


def _data(context: ClosedContext) -> list[Block]:
    validation = context.validation
    rows = [
        [
            table.file,
            ", ".join(f"{name} ({kind})" for name, kind in table.read_as.items()),
            fixed(table.rows, 0),
            fixed(table.rows - table.rows_kept, 0),
            fixed(table.rows_kept - table.rows_by_cutoff, 0),
        ]
        for table in validation.tables
    ]
    header = ["File", "Columns, as read", "Rows", "Left out by the plan", "After the cutoff"]
    return [
        Paragraph(
            f"The snapshot passed all {len(validation.checks)} checks of the plan. Nothing dated "
            "after the cutoff was used."
        ),
        Table("Files of the snapshot", header, rows, text_columns=2),
    ]


def _monitoring(context: ClosedContext) -> dict[str, str]:
    rule, trial, results = context.plan.monitoring, context.plan.trial, context.results
    family = _FAMILIES[rule.boundary]
    if rule.boundary in PARAMETERS:
        family += f", {PARAMETERS[rule.boundary]} = {rule.parameter:g}"
    if not rule.boundary.startswith("spending"):
        family += ", solved at " + ("each look" if rule.update == "dynamic" else "the first look")
    family += ". Each boundary takes the earlier ones as they were used."
    if results.boundary_error is not None:
        family += (
            f" This one comes from random draws (seed {trial.seed}, {rule.covariance} covariance "
            f"across looks), with a Monte Carlo standard error of {results.boundary_error:.1g}."
        )
    test = f"chi-square with {results.test.df} df" if results.test.df else _SIDES[rule.alternative]
    software = context.environment
    facts = {
        "Test": f"Alpha {rule.alpha:g}, {test}",
        "Boundary": family,
        "Planned looks": f"At {', '.join(map(percent, rule.looks))} of the information",
        "Software": f"Interlook {software.interlook} on Python {software.python}",
    }
    if rule.futility is not None:
        facts["Futility"] = f"{_futility(rule)}; {'binding' if rule.binding else 'not binding'}"
    if trial.max_information:
        facts["Information"] = f"1 / variance, over the planned {trial.max_information:g}"
    return facts


def _futility(rule: Monitoring) -> str:
    if isinstance(rule.futility, str):
        return f"{_FAMILIES[rule.futility].replace('alpha', 'beta')}, beta {rule.beta:g}"
    if isinstance(rule.futility, float):
        return f"Conditional power under the current trend below {percent(rule.futility)}"
    return f"Z of {', '.join(map(fixed, rule.futility))} at the planned interim looks"

"""Write docs/validation.md's figures and docs/validation/. Usage: make validation

It takes some hours on two cores, and resumes. Delete .validation_cache to draw everything afresh.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from statistics import fmean

from benchmarks.validation import (
    conduct,
    cox_models,
    graphs,
    imputation,
    lagged_assumptions,
    level,
    mmrm,
    protocol_tests,
    questions,
    reachable,
    recurrent,
    repeated_assumptions,
    scarce,
    sequential_gee,
    sizes,
    smart_course,
    stopping_rules,
    survival,
    timeliness,
)
from benchmarks.validation.runs import ROOT
from benchmarks.validation.tables import Comparison, markdown_table
from interlook.report.numbers import fixed

# Each script's tables, by their marks on the page.
TABLES: dict[str, dict[str, Callable[..., str]]] = {
    "level": {"level": level.type_one_error, "power": level.power},
    "imputation": {
        "imputation": imputation.grid,
        "curved": imputation.curved,
        "warned": imputation.warned,
        "precision": imputation.precision,
    },
    "sequential_gee": {"yardsticks": sequential_gee.yardsticks},
    "scarce": {"events": scarce.events, "clusters": scarce.clusters, "windows": scarce.windows},
    "survival": {
        "survival": survival.type_one_error,
        "adjustment": survival.power,
        "blocks": survival.stratified_blocks,
    },
    "cox_models": {"cox": cox_models.type_one_error},
    "protocol_tests": {"named": protocol_tests.type_one_error},
    "recurrent": {"recurrent": recurrent.type_one_error, "increments": recurrent.increments},
    "mmrm": {"mmrm": mmrm.type_one_error},
    "repeated_assumptions": {
        "clusters_and_ratios": repeated_assumptions.type_one_error,
        "warnings": repeated_assumptions.warning_rates,
    },
    "smart_course": {"smarts": smart_course.type_one_error},
    "reachable": {"reachable": reachable.calibration, "binding": reachable.binding_futility},
    "sizes": {"sizes": sizes.power},
    "lagged_assumptions": {"unlike": lagged_assumptions.type_one_error},
    "timeliness": {"timeliness": timeliness.warning_rates},
    "conduct": {"conduct": conduct.warning_rates},
    "questions": {"questions": questions.family_wise_error},
    "graphs": {"graphs": graphs.family_wise_error, "holm": graphs.power},
    "stopping_rules": {
        "resized": stopping_rules.reestimation,
        "nominal": stopping_rules.nominal_levels,
    },
}
PAPERS = ("time_lagged", "one_look", "sequential_gee", "smart")
PAGE = ROOT / "docs" / "validation.md"
_KEY = (
    "Each cell is the paper's figure / ours (its Monte Carlo standard error), with the paper's "
    "plain formulas. Bold cells differ by more than 3 standard errors of the difference; "
    "[the validation page](../validation.md) explains them. `make validation` writes this page."
)


def fill(page: Path, name: str, text: str) -> None:
    """Replace what stands between the page's two marks of this name."""
    mark = f"<!-- {name} -->"
    before, _, after = page.read_text("utf-8").split(mark)
    page.write_text(f"{before}{mark}\n\n{text}\n{mark}{after}", "utf-8")


def paper(page: Path, name: str, **size: int) -> list[list[str]]:
    module, file = import_module(f"benchmarks.validation.{name}"), name.replace("_", "-") + ".md"
    tables: list[Comparison] = list(module.comparisons(**size))
    parts = [f"# {module.TITLE}\n", f"{_KEY}\n", *(table.markdown() for table in tables)]
    (page.parent / "validation").mkdir(exist_ok=True)
    (page.parent / "validation" / file).write_text("\n".join(parts), "utf-8")
    rows = []
    for table in tables:
        cells = list(table.cells)
        rows.append(
            [
                f"[{module.TITLE}](validation/{file})" * (not rows),
                f"{table.number}: {table.subject}",
                table.counted,
                str(len(cells)),
                str(sum(cell.differs for cell in cells)),
                fixed(fmean(cell.distance for cell in cells), 1),
            ]
        )
        print(name, *rows[-1][1:], sep="; ", flush=True)
    return rows


def main(parts: list[str], page: Path = PAGE, **size: int) -> None:
    """Given `replicates`, each row has that many trials: the first of those that it usually has."""
    for part in (part for part in TABLES if part in parts):
        for name, table in TABLES[part].items():
            fill(page, name, table(**size))
    if "papers" in parts:
        header = ["Paper", "Table", "Replicates", "Figures", "Beyond 3 SEs", "Mean distance"]
        rows = [row for name in PAPERS for row in paper(page, name, **size)]
        fill(page, "papers", markdown_table(header, rows))


if __name__ == "__main__":
    main(sys.argv[1:] or [*TABLES, "papers"])

"""Write docs/validation.md's figures and docs/validation/. Usage: make validation

It takes some hours on two cores, and resumes. Delete .validation_cache to draw everything afresh.
"""

import sys
from importlib import import_module
from statistics import fmean

from benchmarks.validation.runs import ROOT
from benchmarks.validation.tables import Comparison, markdown_table
from interlook.report.numbers import fixed

PAPERS = ("time_lagged", "one_look", "sequential_gee", "smart")
PAGE = ROOT / "docs" / "validation.md"
_KEY = (
    "Each cell is the paper's figure / ours (its Monte Carlo standard error), with the paper's "
    "plain formulas. Bold cells differ by more than 3 standard errors of the difference; "
    "[the validation page](../validation.md) explains them. `make validation` writes this page."
)


def fill(name: str, text: str) -> None:
    """Replace what stands between the page's two marks of this name."""
    mark, page = f"<!-- {name} -->", PAGE.read_text("utf-8")
    before, _, after = page.split(mark)
    PAGE.write_text(f"{before}{mark}\n\n{text}\n{mark}{after}", "utf-8")


def paper(name: str) -> list[list[str]]:
    module, file = import_module(f"benchmarks.validation.{name}"), name.replace("_", "-") + ".md"
    tables: list[Comparison] = list(module.comparisons())
    parts = [f"# {module.TITLE}\n", f"{_KEY}\n", *(table.markdown() for table in tables)]
    (PAGE.parent / "validation").mkdir(exist_ok=True)
    (PAGE.parent / "validation" / file).write_text("\n".join(parts), "utf-8")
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


def main(parts: list[str]) -> None:
    if "level" in parts:
        from benchmarks.validation import level

        fill("level", level.type_one_error())
        fill("power", level.power())
    if "imputation" in parts:
        from benchmarks.validation import imputation

        fill("imputation", imputation.grid())
        fill("curved", imputation.curved())
        fill("precision", imputation.precision())
    if "scarce" in parts:
        from benchmarks.validation import scarce

        fill("events", scarce.events())
        fill("clusters", scarce.clusters())
        fill("windows", scarce.windows())
    if "survival" in parts:
        from benchmarks.validation import survival

        fill("survival", survival.type_one_error())
        fill("adjustment", survival.power())
        fill("blocks", survival.stratified_blocks())
    if "mmrm" in parts:
        from benchmarks.validation import mmrm

        fill("mmrm", mmrm.type_one_error())
    if "questions" in parts:
        from benchmarks.validation import questions

        fill("questions", questions.family_wise_error())
    if "papers" in parts:
        header = ["Paper", "Table", "Replicates", "Figures", "Beyond 3 SEs", "Mean distance"]
        fill("papers", markdown_table(header, [row for name in PAPERS for row in paper(name)]))


if __name__ == "__main__":
    main(
        sys.argv[1:] or ["level", "imputation", "scarce", "survival", "mmrm", "questions", "papers"]
    )

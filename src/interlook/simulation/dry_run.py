"""One simulated trial as the files of a snapshot, with a plan that reads them."""

from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from interlook.methods.cohort import Cohort
from interlook.schemas.cutoff import Cutoff
from interlook.schemas.plan.dialect import Dialect
from interlook.schemas.plan.plan_file import Plan
from interlook.schemas.plan.tables import TableSpec
from interlook.simulation.scenario import Scenario
from interlook.simulation.trial import Cutter

PLAN = "plan.toml"
# The data are simulated as the plan would have made them.
_OF_FILES = {*Dialect.model_fields, "catalog", "ranges", "keep", "join", "recode", "derive"}
_OF_FILES |= {"wide", "windows", "repeats"}


def dry_run(scenario: Scenario, seed: int) -> tuple[dict[str, bytes], list[str]]:
    """The seed's first trial with all its data, by file name; and its looks' cutoffs."""
    plan, (trial, own_seed) = _as_simulated(scenario.plan), scenario.trial(seed, 0)
    cohort = Cutter(plan)(trial, np.inf)
    frames, names = _frames(plan, cohort), _file_names(plan)
    files = {}
    for table, spec in plan.tables.items():
        frame = _with_keys(frames[table], spec)
        for column in plan.columns if scenario.has_dates else ():
            if column.kind == "time" and column.tables[0] == table:
                frame[column.name] = pd.to_datetime(frame[column.name], unit="D")
        files[names[table]] = frame.to_csv(index=False, lineterminator="\n").encode()
    files[PLAN] = _plan_text(plan, names, own_seed).encode()
    return files, [str(Cutoff(float(time), scenario.has_dates)) for time in trial.cutoffs]


def _as_simulated(plan: Plan) -> Plan:
    """Without what is not drawn. An adverse event has no more than a term."""
    not_drawn = {"conduct", "measurements", "secondary", "override"}
    keys = plan.model_dump(exclude_unset=True, exclude=not_drawn)
    keys.get("report", {}).pop("subgroups", None)
    if plan.adverse_events:
        kept = ("file", "id", "date", "body_system", "term", "serious")
        keys["adverse_events"] = {k: x for k, x in keys["adverse_events"].items() if k in kept}
    for table in ("subjects", "visits"):
        keys[table] = keys.get(table) and {
            k: x for k, x in keys[table].items() if k not in _OF_FILES
        }
    return Plan.model_validate(keys)


def _frames(plan: Plan, cohort: Cohort) -> dict[str, pd.DataFrame]:
    """Each indexed by id. What only the reports show gets a stand-in."""
    subjects = cohort.subjects.frame.set_axis(cohort.ids)
    undescribed = [name for name in plan.report.baseline if name not in subjects]
    if (contact := plan.subjects.last_contact) and contact not in subjects:
        subjects[contact] = cohort.followed_until
    for name, flag in ((c.name, c.censored_by) for c in plan.columns if c.censored_by):
        subjects[flag] = subjects[name].isna().astype(int)
        subjects[name] = np.fmin(subjects[name], cohort.followed_until)
    frames = {"subjects": subjects.assign(**dict.fromkeys(undescribed, "not simulated"))}
    if plan.visits and (visits := cohort.visits):
        frames["visits"] = visits.records.frame.set_axis(cohort.ids[visits.owner])
        if plan.visits.visit:
            frames["visits"][plan.visits.visit] = np.array(visits.labels)[visits.position]
    if events := plan.adverse_events:
        columns = {events.date: cohort.entry[::5]} | (
            {events.serious: "N"} if events.serious else {}
        )
        columns |= dict.fromkeys(events.coding.values(), "Not simulated")
        frames["adverse_events"] = pd.DataFrame(columns, cohort.ids[::5])
    return frames


def _with_keys(frame: pd.DataFrame, spec: TableSpec) -> pd.DataFrame:
    return pd.DataFrame(dict.fromkeys(spec.id, frame.index.to_numpy())).join(
        frame.reset_index(drop=True)
    )


def _file_names(plan: Plan) -> dict[str, str]:
    """The plan's own where they are plain CSV files, each for one table."""
    own = {table: spec.file for table, spec in plan.tables.items()}
    is_csv = all(PurePosixPath(name).suffix.lower() == ".csv" for name in own.values())
    return own if is_csv and len({*own.values()}) == len(own) else {t: f"{t}.csv" for t in own}


def _plan_text(plan: Plan, names: dict[str, str], seed: int) -> str:
    """Its id differs, so that a dry run can never use up a look of the real trial."""
    keys: dict[str, Any] = plan.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    for table, name in names.items():
        keys[table]["file"] = name
    keys["trial"] |= {"id": f"{plan.trial.id[:50]}-dry-run", "seed": seed}
    keys["trial"]["title"] = f"Simulated data: {plan.trial.title or plan.trial.id}"[:500]
    return f"# A dry run on simulated data.\n{tomlkit.dumps(keys)}"

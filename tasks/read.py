"""Read the snapshot's files once, so that the bytes analysed are the bytes archived."""

from pathlib import Path

from interlook.errors import DataError, PlanError, suggestion
from interlook.schemas.plan import Plan


def read_snapshot(plan: Plan, folder: Path) -> dict[str, bytes]:
    if not folder.is_dir():
        raise PlanError(f"{folder}: not a folder. Give the folder that holds the plan's files.")
    files, faults = {}, []
    for table, spec in plan.tables.items():
        try:
            files[spec.file] = (folder / spec.file).read_bytes()
        except OSError as error:
            hint = suggestion(spec.file, (path.name for path in folder.glob("*") if path.is_file()))
            faults.append(
                f"{folder / spec.file}: cannot read the file that {table}.file names "
                f"({error.strerror}).{hint or ' Add it to the snapshot.'}"
            )
    if faults:
        raise DataError("\n".join(faults))
    return files

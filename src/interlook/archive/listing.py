"""The files that are in a trial's folder, whatever its ledger says."""

from dataclasses import dataclass, field
from pathlib import Path

from interlook.archive import disk, layout


@dataclass
class Listing:
    """Each file by its name in the trial. `twins` spell the name of another file otherwise.

    A closed folder is `barred` if it is another account's, and `exposed` if others can read it.
    """

    files: dict[str, Path] = field(default_factory=dict)
    twins: list[str] = field(default_factory=list)
    barred: list[str] = field(default_factory=list)
    exposed: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, trial: Path, last_entry: int) -> "Listing":
        """The files of an interrupted filing count where they wait."""
        listing = cls()
        for root in (trial, layout.pending_folder(trial, last_entry)):
            if root.is_dir():
                listing._add(root, "")
        return listing

    def _add(self, folder: Path, prefix: str) -> None:
        seen = set()
        for path in sorted(folder.iterdir()):
            name = prefix + layout.composed(path.name)
            if name in seen:
                self.twins.append(name)
            seen.add(name)
            if name == layout.LEDGER or name.startswith(layout.PENDING):
                continue
            if path.is_dir() and not path.is_symlink():
                self._add_folder(path, f"{name}/")
            elif path.is_file():
                self.files[name] = path

    def _add_folder(self, path: Path, name: str) -> None:
        if name.partition("/")[2] == layout.CLOSED:
            if not disk.can_list(path):
                self.barred.append(name)
                return
            if disk.is_open_to_others(path):
                self.exposed.append(name)
        self._add(path, name)

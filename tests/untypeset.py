"""A trial whose looks go through the command, and are signed and filed, but are not typeset."""

from dataclasses import dataclass

import pytest

from interlook.cli.main import main
from interlook.report.render.csv_tables import to_csv_files
from interlook.tasks.render import Rendered, headline
from tests.support import Run, Trial, quick_looks
from tests.unsigned import Computed, UnsignedTrial


def run_for_its_code(*arguments):
    """The command, for a fixture that outlives a test and so cannot capture what it prints."""
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return Run(ending.value.code, "", "")


@dataclass
class UntypesetTrial(UnsignedTrial):
    """As `UnsignedTrial`, for tests that also need the terminal, the ledger or the watcher.

    Each report is filed as its CSV tables and, in place of the PDF and HTML, its model as text.
    """

    look = Trial.look

    def __post_init__(self):
        command = self.cli

        def without_typesetting(*arguments):
            with quick_looks(), pytest.MonkeyPatch.context() as patch:
                patch.setattr("interlook.flows.look.render", self._render)
                return command(*arguments)

        self.cli = without_typesetting

    def _render(self, cover, data, look, result):
        computed, files = Computed(look, data, result), {}
        computed.cover = cover
        self.taken.append(computed)
        for side, report in computed.reports.items():
            files[f"{side}/report.txt"] = repr(report).encode()
            files |= {f"{side}/tables/{name}": csv for name, csv in to_csv_files(report).items()}
        return Rendered(files, headline(computed.reports["closed"]))

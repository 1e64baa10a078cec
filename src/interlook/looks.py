"""The Python API for filed looks: take one, or read those of a trial."""

import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from interlook.archive import layout
from interlook.archive.signer import chosen_identity
from interlook.errors import InterlookError, PlanError, quoted, suggestion
from interlook.flows.filing import file_a_look
from interlook.flows.orchestration.server import is_within_a_flow
from interlook.methods.numerics.pivots import interval_of, pivot_of
from interlook.schemas.stored.estimates import effects_of
from interlook.schemas.stored.results import Filed, Results
from interlook.trial.options import LookOptions, require_switch

_Path = str | os.PathLike[str]
_FIGURES = ("statistic", "boundary", "futility_boundary", "information_fraction", "alpha_spent")
_OF_AN_ESTIMATE = ["estimate", "se", "low", "high"]


@dataclass(frozen=True, repr=False)
class Look:
    """A filed look. All but its number, cutoff, paths and `head` is confidential.

    `estimates` has the columns estimate, se, low and high, labelled by (estimator, name).
    `comparisons` has each arm's own decision, and `results` all of results.json.
    """

    trial: str
    look: int
    cutoff: str | float
    final: bool
    review: bool
    decision: str
    decided_at: int | None
    statistic: float | None
    boundary: float | None
    futility_boundary: float | None
    information_fraction: float | None
    alpha_spent: float
    estimates: pd.DataFrame
    comparisons: Mapping[str, str]
    harm_signals: tuple[str, ...]
    warnings: tuple[str, ...]
    results: Mapping[str, Any]
    closed_report: Path
    open_report: Path
    head: str | None
    repeated: bool

    def __repr__(self) -> str:
        """It may end up in a log."""
        return f"<Look {self.look} of {self.trial} at {self.cutoff}>"


def look(
    plan: _Path,
    snapshot: _Path,
    *,
    cutoff: str | float | date,
    archive: _Path = "reports",
    final: bool = False,
    interim: bool = False,
    no_test: bool = False,
    go_on: str | None = None,
    overrun: bool = False,
    drop: str | Sequence[str] = (),
    amend: str | None = None,
    correct: str | None = None,
    acknowledge: str | None = None,
    note: _Path | None = None,
    figures: Sequence[_Path] = (),
    key: _Path | None = None,
    cert: _Path | None = None,
    passphrase_file: _Path | None = None,
    timestamp_url: str | None = None,
    direct: bool = False,
    final_for: str | Sequence[str] = (),
    restore: str | Sequence[str] = (),
) -> Look:
    """Take one look and file its signed reports. The arguments are the command's options.

    Within a Prefect flow it runs as a subflow. Prefect stores errors' messages, so there an error
    says only its kind, and its `detail` has the rest.
    """
    try:
        require_switch("direct", direct)
        given = {"key": key, "cert": cert, "passphrase_file": passphrase_file}
        key_file, certificate, passphrase = (
            _path_if_given(name, x or os.environ.get(f"INTERLOOK_{name.upper()}"))
            for name, x in given.items()
        )
        service = str(timestamp_url or os.environ.get("INTERLOOK_TIMESTAMP_URL", "")) or None
        options = LookOptions(
            final,
            interim,
            go_on,
            overrun,
            amend,
            correct,
            acknowledge,
            review=no_test,
            drop=_names(drop),
            restore=_names(restore),
            final_for=_names(final_for),
        )
        filed = file_a_look(
            _path("plan", plan),
            _path("snapshot", snapshot),
            cutoff,
            _path("archive", archive),
            options,
            note=_path_if_given("note", note),
            figures=[_path("figures", each) for each in _one_or_more(figures)],
            signer=partial(chosen_identity, key_file, certificate, passphrase, service),
            direct=direct,
        )
    except Exception as error:
        if not is_within_a_flow():
            raise
        withheld = InterlookError.withholding(error)
    else:
        return _typed(filed.results, filed.folder, filed.head, repeated=filed.repeated)
    raise withheld  # Outside the handler, so that no traceback chains to the original.


def read_archive(
    trial: _Path,
    *,
    trust: Sequence[_Path] = (),
    head: str | None = None,
    hypothesis: str | None = None,
) -> pd.DataFrame:
    """Verify a trial's folder, closed parts included, and give one row a look, as last corrected.

    `trust` and `head` are as for `interlook verify`. The estimate is the tested one; with several,
    those columns are NaN. Given the name of a `hypothesis`, each row has its status instead, as
    under `hypotheses` in results.json. The frame is confidential.
    """
    from interlook.archive.soundness import verified
    from interlook.archive.store import finish_interrupted_filing
    from interlook.tasks.load_history import read_results

    folder, warn = _path("trial", trial), partial(warnings.warn, stacklevel=4)
    certificates = [_path("trust", each) for each in _one_or_more(trust)]
    finish_interrupted_filing(folder)
    manifests = verified(folder, certificates, head, warn, whole=True).manifests
    revisions = {manifest.look: manifest.revision for manifest in manifests}
    filed = [read_results(folder, number, revision) for number, revision in revisions.items()]
    if hypothesis is not None:
        return _statuses(filed, hypothesis)
    names = ["look", "cutoff", "revision", "review", "final", "enrolled", "decision", "decided_at"]
    rows = [x.model_dump(include=set(names)) | _figures(x) | _tested_estimate(x) for x in filed]
    frame = pd.DataFrame(rows, columns=[*names, *_FIGURES, *_OF_AN_ESTIMATE]).set_index("look")
    return frame.astype(
        dict.fromkeys([*_FIGURES, *_OF_AN_ESTIMATE], float) | {"decided_at": "Int64"}
    )


def _statuses(filed: Sequence[Filed], name: str) -> pd.DataFrame:
    """A look that filed no status of that hypothesis has no row."""
    known = list(dict.fromkeys(title for results in filed for title in results.hypotheses))
    if name not in known:
        fix = f" It can name {quoted(known)}." if known else " Leave it out."
        raise PlanError(
            f"hypothesis {name!r}: no look has filed a status of that name."
            + (suggestion(str(name), known) or fix)
        )
    facts = {"look", "cutoff", "revision", "review", "enrolled"}
    rows = [
        results.model_dump(include=facts) | results.hypotheses[name].model_dump()
        for results in filed
        if name in results.hypotheses
    ]
    figures = ("statistic", "boundary", "information_fraction", "adjusted_p_value")
    types = dict.fromkeys(figures, "float") | dict.fromkeys(("decided_at", "tested_at"), "Int64")
    return pd.DataFrame(rows).set_index("look").astype(types)


def _path(name: str, given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise PlanError(
            f"{name} is of the type {type(given).__name__}. Give the path of a file or folder."
        )
    return Path(given)


def _path_if_given(name: str, given: object) -> Path | None:
    return None if given is None or (isinstance(given, str) and not given) else _path(name, given)


def _one_or_more(given: object) -> list[object]:
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _names(given: object) -> tuple[str, ...]:
    return tuple(map(str, _one_or_more(given)))


def _typed(filed: Filed, folder: Path, head: str | None, *, repeated: bool) -> Look:
    comparisons = filed.comparisons if isinstance(filed, Results) else {}
    return Look(
        **filed.model_dump(
            include={"trial", "look", "cutoff", "final", "review", "decision", "decided_at"}
        ),
        **_figures(filed),
        estimates=_estimates(filed),
        comparisons={name: each.decision for name, each in comparisons.items()},
        harm_signals=tuple(filed.harm_signals),
        warnings=tuple(filed.warnings),
        results=json.loads((folder / layout.RESULTS).read_bytes()),
        closed_report=folder / "closed" / "report.pdf",
        open_report=folder / "open" / "report.pdf",
        head=head,
        repeated=repeated,
    )


def _figures(filed: Filed) -> dict[str, Any]:
    statistic = filed.test.statistic if isinstance(filed, Results) else None
    return (
        dict.fromkeys(_FIGURES) | filed.model_dump(include=set(_FIGURES)) | {"statistic": statistic}
    )


def _estimates(filed: Filed) -> pd.DataFrame:
    fits = filed.estimates if isinstance(filed, Results) else {}
    rows = [
        [estimator, name, fit.estimate, fit.se, *interval_of(pivot_of(fit))]
        for estimator, each in fits.items()
        for name, fit in each.items()
    ]
    return pd.DataFrame(rows, columns=["estimator", "name", *_OF_AN_ESTIMATE]).set_index(
        ["estimator", "name"]
    )


def _tested_estimate(filed: Filed) -> dict[str, float]:
    if not isinstance(filed, Results) or len(filed.test.quantities) > 1:
        return {}
    (fit,) = effects_of(filed.estimates[filed.primary_estimator], filed.test).values()
    return dict(
        zip(_OF_AN_ESTIMATE, (fit.estimate, fit.se, *interval_of(pivot_of(fit))), strict=True)
    )

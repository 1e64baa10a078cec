"""Whether enough participants have completed each regime to estimate its value."""

import numpy as np

from interlook.errors import TooFewData
from interlook.findings import Finding
from interlook.methods.numerics.arrays import Floats
from interlook.methods.smart.stages import Placement
from interlook.methods.smart.values import SmartSample

# The share of a regime's participants that may rest on the outcome models alone.
_MOST_UNSUPPORTED = 0.1


def final_weights(sample: SmartSample) -> Floats:
    """(n, R) each completer's weight in each regime."""
    pairs = zip(sample.stages, sample.weights[1:], strict=True)
    return np.sum([weight * stage.ends[:, None] for stage, weight in pairs], axis=0)


def empty_cells(placement: Placement, sample: SmartSample) -> list[Finding]:
    """Report each cell in which nobody has completed some regime, or refuse if they are large."""
    names, completed = placement.design.names, final_weights(sample) > 0
    if few := [name for name, count in zip(names, completed.sum(axis=0), strict=True) if count < 2]:
        raise TooFewData(
            f"{placement.source}: fewer than two participants have completed the regime "
            f"{placement.design.named(few)}, so its value cannot be estimated."
        )
    findings, weights, n = [], sample.weights, len(sample.outcome)
    for k, stage in enumerate(sample.stages):
        unsupported, found = np.zeros(len(names)), []
        for cell in np.unique(stage.cell[stage.reached]):
            members = stage.reached & (stage.cell == cell)
            share = weights[k][members].sum(axis=0) / n * ~completed[members].any(axis=0)
            if share.any():
                unsupported += share
                history = placement.history(k, int(members.argmax()))
                where = ", ".join(f"{column} = {value}" for column, value in history.items())
                regimes = placement.design.named(np.array(names)[share > 0])
                found.append(
                    f"Of the {members.sum()} with {where}, nobody has completed {regimes}."
                )
        if unsupported.max() > _MOST_UNSUPPORTED:
            raise TooFewData(
                f"{placement.source}: {' '.join(found)} That leaves {unsupported.max():.0%} of a "
                "regime without data."
            )
        named = (*placement.history_columns(k), *placement.design.columns_in_names)
        for cell_in_words in found:
            text = f"{cell_in_words} That part of the value comes from the models alone."
            findings.append(Finding("empty-path", text, columns=tuple(dict.fromkeys(named))))
    return findings

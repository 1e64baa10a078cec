"""Boundaries against rpact 3.3.4, and against exact chi-square figures."""

import json
from pathlib import Path

import pytest

import interlook

FIGURES = json.loads((Path(__file__).parent / "data" / "boundaries.json").read_text())
# Designs with futility are in test_designs.py.
DESIGNS = [design for design in FIGURES["z"] + FIGURES["chi2"] if not design.get("binding")]


@pytest.mark.parametrize("look_by_look", [False, True])
@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design["boundary"])
def test_boundaries_agree(design, look_by_look):
    keys = {key: design.get(key) for key in ("alpha", "boundary", "delta", "gamma", "rho", "df")}
    if look_by_look:
        keys |= {"observed": design["looks"], "final": True}
    alternative = "greater" if design.get("sides") == 1 else "two-sided"
    found = interlook.boundaries(design["looks"], alternative=alternative, **keys)
    assert list(found["boundary"]) == pytest.approx(design.get("z") or design["chi2"], abs=0.001)
    assert found["alpha_spent"].iloc[-1] == pytest.approx(design["alpha"], abs=1e-8)

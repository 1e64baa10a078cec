"""The papers' scenarios. docs/simulation.md lists them, and what each paper leaves open."""

from collections.abc import Callable
from functools import partial

from interlook.simulation.papers import interim_smart, sequential_gee, time_lagged
from interlook.simulation.scenario import Scenario

# Each takes `null`.
NAMED: dict[str, Callable[..., Scenario]] = {
    "lagged-ordinal": time_lagged.ordinal,
    "lagged-binary": time_lagged.binary,
    "lagged-continuous": time_lagged.continuous,
    "lagged-one-look": time_lagged.one_look,
    "lagged-one-look-15-levels": partial(time_lagged.one_look, fine=True),
    "lagged-one-look-hazards": partial(time_lagged.one_look, hazards=True),
    "gee-staggered": sequential_gee.staggered,
    "gee-dropout": sequential_gee.dropout,
    "gee-continuous-time": sequential_gee.complete,
    "gee-discrete-time": partial(sequential_gee.complete, discrete=True),
    "gee-missing-low": partial(sequential_gee.incomplete, missing="low"),
    "gee-missing-high": partial(sequential_gee.incomplete, missing="high"),
    "smart-single-option": interim_smart.single_option,
    "smart-homogeneity": partial(interim_smart.single_option, n=537, homogeneity=True),
    "smart-eight-regimes": interim_smart.eight_regimes,
}

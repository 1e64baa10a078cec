"""How the files are shared among pytest's workers."""

from xdist.scheduler import LoadFileScheduling

LAWS = "tests/laws/"
# They start first, so that neither worker is left with a long file at the end.
SLOWEST = [
    LAWS,
    "tests/flows/test_prefect.py",
    "tests/simulation/test_engine.py",
    "tests/flows/test_simulate.py",
    "tests/test_benchmarks.py",
    "tests/trial/test_reference_arm.py",
    "tests/test_guides.py",
    "tests/methods/gee/test_imputed.py",
    "tests/flows/test_two_worlds.py",
    "tests/trial/test_secondary.py",
    "tests/report/test_committee.py",
    "tests/test_released.py",
    "tests/test_analyse.py",
    "tests/test_event_loop.py",
    "tests/test_errata.py",
]


def place_of(item):
    places = (place for place, path in enumerate(SLOWEST) if item.nodeid.startswith(path))
    return next(places, len(SLOWEST))


class LawsTogether(LoadFileScheduling):
    """By file, but the laws stay on one worker, which then takes each of their courses once."""

    def _split_scope(self, nodeid):
        return LAWS if nodeid.startswith(LAWS) else super()._split_scope(nodeid)

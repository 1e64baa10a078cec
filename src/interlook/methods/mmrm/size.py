"""How the REML fit copes with many visits, and which covariances it must decline.

For T visits and p coefficients, the quickest fit makes arrays of (T · max(T, p))² numbers. A
covariance with few parameters can do without them, by taking one parameter at a time.
"""

from collections.abc import Callable, Sequence

# In numbers of 8 bytes, of which the fit holds several arrays at once.
_SMALL, _MOST_PRODUCTS, _MOST_SLOPES = 4e6, 64e6, 10e6
_PARAMETERS: dict[str, Callable[[int], int]] = {
    "unstructured": lambda visits: visits * (visits + 1) // 2,
    "toeplitz": lambda visits: visits,
}


def goes_by_parameter(parameters: int, visits: int, coefficients: int) -> bool:
    return parameters <= visits and _products(visits, coefficients) > _SMALL


def is_too_large(structure: str, visits_by_group: Sequence[int], coefficients: int) -> bool:
    """It depends on the model alone, so that every machine makes the same choice."""
    if structure not in _PARAMETERS:
        return False
    visits, parameters = sum(visits_by_group), sum(map(_PARAMETERS[structure], visits_by_group))
    if _products(visits, coefficients) <= _MOST_PRODUCTS:
        return False
    slopes = parameters * (visits**2 + coefficients**2)
    return not goes_by_parameter(parameters, visits, coefficients) or slopes > _MOST_SLOPES


def _products(visits: int, coefficients: int) -> int:
    return (visits * max(visits, coefficients)) ** 2

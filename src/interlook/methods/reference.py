"""Small-sample reference distributions, mapped to the scales on which boundaries live.

A `df` of None means the large-sample reference.
"""

from math import copysign, log1p, sqrt

from scipy import special


def z_from_t(t: float, df: float | None) -> float:
    """The z value with the same tail probability."""
    if df is None:
        return t
    tail = float(special.stdtr(df, -abs(t)))
    # Where the tail underflows, the two scales are related like this to many digits.
    return copysign(-float(special.ndtri(tail)) if tail > 0 else sqrt(df * log1p(t * t / df)), t)


def t_from_z(z: float, df: float | None) -> float:
    if df is None:
        return z
    return copysign(-float(special.stdtrit(df, special.ndtr(-abs(z)))), z)


def margin_of_95(se: float, df: float | None) -> float:
    """Half the width of a 95% interval."""
    return se * t_from_z(float(special.ndtri(0.975)), df)

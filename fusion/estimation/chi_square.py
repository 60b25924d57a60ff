"""The chi-square distribution, which the NIS of a consistent filter follows."""

import math


def tail(value: float, degrees: int) -> float:
    """P(X > value), by the finite series that whole degrees of freedom have."""
    half, odd = value / 2, degrees % 2
    if half <= 0:
        return 1.0
    powers = (k + odd / 2 for k in range(degrees // 2))
    terms = (math.exp(p * math.log(half) - half - math.lgamma(p + 1)) for p in powers)
    return odd * math.erfc(math.sqrt(half)) + math.fsum(terms)


def bound(share: float, degrees: int) -> float:
    """The value that this share of the distribution exceeds."""
    low, high = 0.0, 2000.0 + 4 * degrees
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if tail(middle, degrees) > share else (low, middle)
    return high


def kept_share(limit: float, degrees: int) -> float:
    """The mean of what is below a limit, as a share of the mean of all."""
    return (1 - tail(limit, degrees + 2)) / (1 - tail(limit, degrees))

"""A 95% interval for the mean of a bounded loss that is valid at every sample size."""

import math

_TAIL = 0.025


def mean_interval(mean: float, count: int, binary: bool) -> tuple[float, float]:
    """For independent losses in [0, 1]: Clopper-Pearson if they are 0 or 1, else Chernoff."""
    return lowest_mean(mean, count, binary), 1 - lowest_mean(1 - mean, count, binary)


def lowest_mean(mean: float, count: int, binary: bool, tail: float = _TAIL) -> float:
    """The true mean is below this with a chance of at most `tail`."""
    return (_clopper_pearson if binary else _chernoff)(min(max(mean, 0.0), 1.0), count, tail)


def _clopper_pearson(mean: float, count: int, tail: float) -> float:
    from scipy.special import betaincinv

    ones = round(mean * count)
    return float(betaincinv(ones, count - ones + 1, tail)) if ones else 0.0


def _chernoff(mean: float, count: int, tail: float) -> float:
    """Hoeffding's bound in its sharp form: the tail is at most exp(-count * divergence)."""
    too_low, plausible = 0.0, mean
    for _ in range(50 if mean > 0 else 0):
        middle = (too_low + plausible) / 2
        divergence = mean * math.log(mean / middle)
        if mean < 1:
            divergence += (1 - mean) * math.log((1 - mean) / (1 - middle))
        if count * divergence > -math.log(tail):
            too_low = middle
        else:
            plausible = middle
    return too_low

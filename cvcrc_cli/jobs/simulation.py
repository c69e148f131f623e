"""The paper's two data sources, with its constants."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from cvcrc_cli.basics.arrays import Floats

FEATURES, TARGETS = 50, 30
MIXTURE_MEAN, NOISE_DEVIATION = 10.0, 0.5

BACKGROUND_RATE = 0.2
BRANCHING = np.array([0.4, 0.4])
DECAY = np.array([1.0, 20.0])
EVENTS = 66
"""A history of 60 and a horizon of 6."""
BURN_IN = 100
"""Events thrown away first, so that a sequence does not begin with a process at rest."""

_ROWS_AT_ONCE = 10_000

Source = Callable[[int], Iterator[pa.Table]]
"""Each call draws that many further rows or sequences from one source."""


def vector_source(seed: int) -> Source:
    random = np.random.default_rng(seed)
    shape = (FEATURES, TARGETS)
    phi = MIXTURE_MEAN * random.integers(0, 2, shape) + random.normal(size=shape)
    names = [f"x{i + 1}" for i in range(FEATURES)] + [f"y{i + 1}" for i in range(TARGETS)]

    def draw(rows: int) -> Iterator[pa.Table]:
        for start in range(0, rows, _ROWS_AT_ONCE):
            count = min(_ROWS_AT_ONCE, rows - start)
            x = random.normal(0, FEATURES**-0.5, (count, FEATURES))
            y = x @ phi + random.normal(0, NOISE_DEVIATION, (count, TARGETS))
            yield pa.table([*x.T, *y.T], names=names)

    return draw


def hawkes_source(seed: int, events: int = EVENTS) -> Source:
    random, drawn = np.random.default_rng(seed), 0

    def draw(sequences: int) -> Iterator[pa.Table]:
        nonlocal drawn
        for start in range(0, sequences, _ROWS_AT_ONCE):
            count = min(_ROWS_AT_ONCE, sequences - start)
            gaps = hawkes_gaps(random, count, BURN_IN + events)[:, BURN_IN:]
            numbers = np.repeat(drawn + 1 + np.arange(count), events)
            drawn += count
            yield pa.table({"sequence": numbers, "time": gaps.cumsum(axis=1).ravel()})

    return draw


def hawkes_gaps(random: np.random.Generator, sequences: int, events: int) -> Floats:
    """Exact draws, from rest. The next event is the first of three, one from each rate term."""
    gaps, excitation = np.empty((sequences, events)), np.zeros((sequences, len(DECAY)))
    for event in range(events):
        background = random.exponential(1 / BACKGROUND_RATE, sequences)
        # A term that has decayed to `excitation` has excitation / decay events left in it.
        needed = random.exponential(size=excitation.shape) * DECAY
        with np.errstate(divide="ignore"):
            triggered = -np.log(np.maximum(1 - needed / excitation, 0.0)) / DECAY
        gaps[:, event] = np.minimum(background, triggered.min(axis=1))
        excitation = excitation * np.exp(-DECAY * gaps[:, event, None]) + BRANCHING * DECAY
    return gaps

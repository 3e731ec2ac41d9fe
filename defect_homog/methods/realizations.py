"""Draw the random state of each cell of a supercell, reproducibly from the seed, N and the sample's index."""

from collections.abc import Iterator

import numpy as np

from defect_homog.base.arrays import Floats, Ints


def realization(seed: int, N: int, d: int, index: int, eta: float, weights: Floats) -> Ints:
    """The states (N, ..., N) of one sample. Stored results rely on this recipe: never change it.

    A cell is a defect where its uniform number is below eta, so that defects only appear as eta grows.
    A second number per cell picks the kind. Both come from PCG64's raw stream, which NumPy keeps stable.
    """
    uniform = _uniform_numbers(seed, N, d, index)
    states = (next(uniform) < eta).astype(np.int8)
    if len(weights) > 1:
        states *= 1 + np.searchsorted(np.cumsum(weights)[:-1], next(uniform), side="right").astype(np.int8)
    return states


def scattered_realization(seed: int, N: int, d: int, index: int, probabilities: Floats) -> Ints:
    """Like `realization`, for any probabilities of the states, as with scatter. This recipe must not change either."""
    possible = np.flatnonzero(probabilities).astype(np.int16)
    numbers = next(_uniform_numbers(seed, N, d, index))
    return possible[np.searchsorted(np.cumsum(probabilities[possible])[:-1], numbers, side="right")]


def _uniform_numbers(seed: int, N: int, d: int, index: int) -> Iterator[Floats]:
    stream = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(N, int(index))))
    while True:
        yield (stream.random_raw((N,) * d) >> np.uint64(11)) * 2.0**-53


def state_probabilities(eta: float, weights: Floats) -> Floats:
    """The probability of the reference cell, and then of each defect kind."""
    return np.concatenate([[1 - eta], eta * weights])


def arrangement(N: int, d: int, sites: tuple[tuple[int, ...], ...], kinds: tuple[int, ...] = ()) -> Ints:
    """The states (N, ..., N) with these states at the given sites; by default, the first defect kind."""
    states = np.zeros((N,) * d, dtype=np.int16)
    for site, state in zip(sites, kinds or (1,) * len(sites), strict=True):
        states[site] = state
    return states

"""Reduce the variance of a Monte Carlo mean by control variates, after Legoll and Minvielle (arXiv:1407.8029).

The controls are a sample's count of defects and the sum of its pairs' interactions, whose exact means are known.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy  # its subpackages are slow to load, and are loaded on first use

from defect_homog.base.arrays import Floats, Ints
from defect_homog.methods.clusters import neighbour_offsets
from defect_homog.methods.monte_carlo import Estimate

#: Coefficients are fitted only if this many samples per coefficient are expected to hold three defects.
SAMPLES_PER_COEFFICIENT = 4
#: The ridge penalty, as a number of samples, that draws each fitted coefficient towards the expansion's value.
RIDGE = 1e-3


@dataclass(frozen=True, eq=False)
class ClusterTerms:
    """The effects of single defects and of pairs: about eta = 0, or about eta = 1 with the two states swapped."""

    singles: Floats  #: (kinds, loads, loads)
    pairs: Floats  #: (kinds, kinds, N, ..., N, loads, loads)


def controlled_estimate(
    tensors: Floats, arrangements: Iterable[Ints], probabilities: Floats, terms: Sequence[ClusterTerms]
) -> Estimate:
    """Subtract from each tensor a combination of controls whose mean is exactly zero.

    `terms` are those about eta = 0, and optionally about eta = 1. The expansion that is nearer in eta gives the initial
    coefficients. Each sample's correction to them is fitted on the other samples alone, so the mean has no bias, and
    the standard error includes the error of the fit.
    """
    n, p = len(tensors), probabilities[1:]
    counts, pair_sums, spreads = _controls(arrangements, p, terms)
    cells = terms[0].pairs[0, 0, ..., 0, 0].size
    swapped = len(terms) == 2 and p[0] > 0.5
    nearer, rare = (terms[1], 1 - p) if swapped else (terms[0], p)
    pair_totals = nearer.pairs.reshape(len(p), len(p), cells, *tensors.shape[1:]).sum(axis=2)
    slopes = (nearer.singles + np.tensordot(rare, pair_totals, (0, 1))) * (-1 if swapped else 1)
    residuals = tensors - np.tensordot(counts, slopes, 1) - pair_sums[:, int(swapped)]

    controls = np.concatenate([counts[..., None, None] + 0 * tensors[:, None], pair_sums], axis=1)
    share = 1 - probabilities.max()  # of cells that are not in the commonest state
    beyond_pairs = n * scipy.special.bdtrc(min(2, cells), cells, share)  # expected samples with 3 or more defects
    if beyond_pairs >= SAMPLES_PER_COEFFICIENT * (1 + len(spreads)):
        controls = controls / np.where(spreads > 0, spreads, 1)[:, None, None]
        for entry in np.ndindex(tensors.shape[1:]):
            residuals[:, *entry] -= _left_out_fit(controls[..., *entry], residuals[:, *entry])
        return Estimate(residuals.mean(axis=0), _cautious_error(residuals), residuals)

    # Samples with two defects or fewer leave no residual, so they cannot show how large the third-order term
    # is. Unless many samples hold more, the error bar also carries an estimate of it, as large as the pairs' term.
    third = np.abs(nearer.pairs).reshape(len(p) ** 2, cells, -1).max(axis=(0, 2)).sum() / 2
    unseen = rare.sum() ** 3 * third * np.exp(-beyond_pairs / 2) if beyond_pairs else 0
    stderr = _cautious_error(residuals)
    return Estimate(residuals.mean(axis=0), None if stderr is None else np.hypot(stderr, unseen), residuals)


def controlled_by_neighbours(
    tensors: Floats, arrangements: Iterable[Ints], probabilities: Floats, singles: Floats, pairs: Floats
) -> Estimate:
    """Like `controlled_estimate`, for a material with scatter: many states, with pairs only between neighbours.

    `singles` (states, loads, loads) and `pairs` (offsets, states, states, loads, loads) are the interactions about
    state 0, at the first `neighbour_offsets`. The controls are their sums over the cells, and that of the squares of
    the singles, each minus its exact mean.
    """
    one_cell = np.stack([singles, singles**2], axis=1)
    one_cell -= np.tensordot(probabilities, one_cell, 1)
    mean_pair = np.einsum("a,b,oabij->ij", probabilities, probabilities, pairs)
    found = []
    for states in arrangements:
        axes, pair_sum = tuple(range(states.ndim)), -mean_pair
        for offset, table in zip(neighbour_offsets(states.ndim), pairs, strict=False):
            pair_sum = pair_sum + table[states, np.roll(states, -offset, axes)].mean(axis=axes)
        found.append([pair_sum, *one_cell[states].mean(axis=axes)])
    controls = np.array(found)
    residuals = tensors - controls[:, :2].sum(axis=1)
    if len(tensors) >= SAMPLES_PER_COEFFICIENT * (1 + controls.shape[1]):
        # Each control is scaled by its largest possible term, which does not depend on the samples.
        sizes = [np.abs(pairs).max(initial=0), *np.abs(one_cell[probabilities > 0]).max(axis=(0, 2, 3))]
        controls *= (np.sqrt(states.size) / np.where(sizes, sizes, 1))[:, None, None]
        for entry in np.ndindex(tensors.shape[1:]):
            residuals[:, *entry] -= _left_out_fit(controls[..., *entry], residuals[:, *entry])
    return Estimate(residuals.mean(axis=0), _cautious_error(residuals), residuals)


def _cautious_error(residuals: Floats) -> Floats | None:
    """The standard error, from a variance that is raised by its own standard error.

    The residuals are cubic in the defects, so they have heavy tails, whose variance a few samples understate.
    """
    n = len(residuals)
    deviations = residuals - residuals[0] - (residuals - residuals[0]).mean(axis=0)
    unit = np.abs(deviations).max() or 1.0
    squares = (deviations / unit) ** 2
    return unit * np.sqrt((squares.mean(axis=0) + squares.std(axis=0) / np.sqrt(n)) / (n - 1)) if n > 1 else None


def _controls(arrangements: Iterable[Ints], p: Floats, terms: Sequence[ClusterTerms]) -> tuple[Floats, Floats, Floats]:
    """Counts (samples, kinds), pair sums (samples, terms, loads, loads), and each control's standard deviation.

    With s_a(k) = [cell k is of kind a] - p_a, these are the means over k of s_a(k), and of
    1/2 the sum over a, b, l of s_a(k) s_b(k + l) pairs[a, b, l]. Distinct cells are independent and
    pairs[a, b, 0] = 0, so both have mean zero. Swapping the states only changes the sign of s.
    """
    pairs = np.array([one.pairs for one in terms])
    grid, d = pairs.shape[3:-2], pairs.ndim - 5
    cells, axes = int(np.prod(grid)), range(-d, 0)
    flat = np.moveaxis(pairs.reshape(len(terms), -1, *pairs.shape[-2:]), 1, -1)
    kinds = np.arange(1, 1 + len(p)).reshape(-1, *(1,) * d)
    counts, sums = [], []
    for states in arrangements:
        s = (states == kinds) - p.reshape(kinds.shape)
        spectrum = scipy.fft.rfftn(s, axes=axes)
        correlation = scipy.fft.irfftn(spectrum.conj()[:, None] * spectrum, grid, axes)
        counts.append(s.reshape(len(p), -1).mean(axis=1))
        sums.append(flat @ correlation.ravel() / (2 * cells))
    variance = p * (1 - p)
    pair_spreads = variance.max() * np.linalg.norm(flat, axis=-1).max(axis=(1, 2)) / np.sqrt(2)
    return (np.array(counts), np.array(sums), np.concatenate([np.sqrt(variance), pair_spreads]) / np.sqrt(cells))


def _left_out_fit(controls: Floats, values: Floats) -> Floats:
    """For each sample i, controls[i] times the regression coefficients found without sample i."""
    design = np.column_stack([np.ones(len(values)), controls])
    values = values - values[0]
    penalty = np.diag([0, *[RIDGE] * controls.shape[1]])
    influence = design @ np.linalg.inv(design.T @ design + penalty)
    coefficients = values @ influence
    misfit = (values - design @ coefficients) / (1 - np.vecdot(influence, design))
    return np.vecdot(controls, (coefficients - misfit[:, None] * influence)[:, 1:])

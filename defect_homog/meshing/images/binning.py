"""A coarser image for a first look."""

import itertools
import logging
from collections.abc import Sequence

import numpy as np

from defect_homog.base.arrays import Ints
from defect_homog.meshing.voxel_mesh import phase_shares

log = logging.getLogger(__name__)

#: A change in a phase's share of the cell that is worth a warning.
_NOTABLE_SHIFT = 0.01


def bin_sizes(shape: tuple[int, ...], size: int) -> tuple[int, ...]:
    """An axis that is shorter than a bin becomes one voxel."""
    return tuple(min(size, n) for n in shape)


def binned(labels: Ints, size: int, order: Ints, phases: Sequence[str]) -> Ints:
    """Each block of size^d voxels takes its commonest phase. `order` lists the axes that are x, y and z.

    A tie goes to the phase that comes first in the block, with x slowest, which favours none on average.
    """
    sizes = bin_sizes(labels.shape, size)
    shape = tuple(n // k for n, k in zip(labels.shape, sizes, strict=True))
    if any(n % k for n, k in zip(labels.shape, sizes, strict=True)):
        log.warning("cell.bin = %d does not divide the image, so its last voxels are left out", size)
    whole = labels[tuple(slice(n * k) for n, k in zip(shape, sizes, strict=True))]
    blocks = whole.reshape(*itertools.chain(*zip(shape, sizes, strict=True)))
    coarse = np.empty(shape, labels.dtype)
    for i, layer in enumerate(blocks):
        votes = layer.transpose(*(2 * order), *range(1, layer.ndim, 2))
        coarse[i] = _commonest(votes.reshape(-1, coarse[i].size)).reshape(shape[1:])
    before, after = (phase_shares(image, len(phases)) for image in (labels, coarse))
    worst = int(np.abs(after - before).argmax())
    if abs(after[worst] - before[worst]) > _NOTABLE_SHIFT:
        change = f"from {before[worst]:.1%} to {after[worst]:.1%}"
        log.warning("cell.bin = %d changes the share of phase '%s' %s", size, phases[worst], change)
    return coarse


def _commonest(votes: Ints) -> Ints:
    """(voters, blocks) to (blocks,)."""
    support = np.zeros(votes.shape, np.min_scalar_type(len(votes)))
    for phase in np.unique(votes):
        voters = votes == phase
        support += voters * voters.sum(axis=0, dtype=support.dtype)
    return np.take_along_axis(votes, support.argmax(axis=0)[None], axis=0)[0]

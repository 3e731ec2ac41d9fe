"""Fit measured balls into a cell: choose the window, deal with the balls that it cuts, and part those that overlap.

The *window* is the part of the sample that the cell shows. Each change keeps the balls' share of it, as far as it can.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from defect_homog.base.arrays import Floats, Ints, Mask
from defect_homog.base.errors import InputError
from defect_homog.material.lattices import UNIT_BALL

#: Balls that overlap are moved until this far apart, over their mean diameter. It is the default gap of a packing.
_GAP = 0.02
#: Two rows stand for one ball if their centres are closer than this share of the smaller radius.
_SAME_BALL = 0.1
#: An overlap is deep beyond this share of the mean diameter. If half of the balls have one, their sizes are wrong.
_DEEP = 0.25
_MOST_MOVES = 300
#: Balls that moving cannot part are made smaller, but by no more than this share of their radius.
_MOST_SHRINKING = 0.05
#: A ball goes onto a mirror if the window holds less than this share of a whole one. Its radius then changes least.
_ONTO_MIRROR = 0.7
#: A centre this close to an edge, over its radius, lies on it but for rounding.
_ON_EDGE = 1e-9
#: A ball with less than this share of its volume in the window is left out.
_LEAST_SHARE = 0.005
#: From this many balls on, their centres should span at least half of the window.
_MANY = 10
#: If more than this share of the balls miss the cell, the table has another origin or unit.
_STRAYS = 0.02
#: Points along each axis of the rule that measures the part of a ball within the window.
_QUADRATURE_POINTS = 100

type Vectors = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Window:
    origin: tuple[float, ...]  #: its lowest corner, in the table's coordinates
    vectors: Vectors  #: its edges
    mirrored: bool
    remark: str = ""  #: how it was chosen, unless the study gives it

    @property
    def lattice(self) -> Floats:
        """(d, d): the vectors of the cell, which with mirrors is twice as long as the window."""
        return np.array(self.vectors) * (1 + self.mirrored)


class Fitted(NamedTuple):
    centres: Floats  #: (n, d), with any reflections
    radii: Floats
    remarks: list[str]  #: sentences that say what was changed


def choose_window(balls: Floats, vectors: Floats | None, mirrored: bool) -> Window:
    """The window for balls (n, d + 1), as rows of centre and radius. `vectors` are its edges, if they are given."""
    centres, radii, d = balls[:, :-1], balls[:, -1:], balls.shape[1] - 1
    edges, low, high = np.eye(d) if vectors is None else vectors, centres.min(axis=0), centres.max(axis=0)
    fractional, reach = centres @ np.linalg.inv(edges), radii * np.linalg.norm(np.linalg.inv(edges), axis=0)
    spans, misses = np.ptp(fractional, axis=0), (np.abs(fractional - 0.5) > 0.5 + reach).any(axis=1)
    is_elsewhere = misses.all() or misses.sum() > max(1, _STRAYS * len(balls))
    is_sparse, origin, remark = len(balls) >= _MANY and spans.min() < 0.5, np.zeros(d), ""
    if vectors is None and (is_elsewhere or radii.max() > 1 or (is_sparse and spans.max() < 0.5)):
        # n values that are evenly or randomly spread over a length span about (n - 1) / n of it.
        counts = np.array([len(np.unique(values)) for values in centres.T])
        lengths = (high - low) * counts / np.maximum(counts - 1, 1)
        if (lengths < 2 * radii.max()).any():
            raise InputError("has too few rows to tell the window's size; give its edges as cell.lattice")
        edges, origin = np.diag(lengths), (low + high - lengths) / 2
        remark = (
            f"Without cell.lattice, the window is taken to be {_listed(lengths, ' x ')}, from the corner "
            f"({_listed(origin)}), which the centres suggest"
        )
    elif is_elsewhere and (spans <= 1 + 2 * reach.max(axis=0)).all():
        origin = ((fractional.min(axis=0) + fractional.max(axis=0) - 1) / 2) @ edges
        remark = f"The centres lie off the cell, so the window is laid around them, from the corner ({_listed(origin)})"
    elif is_sparse:
        remark = f"The centres span only {100 * spans.min():.2g} % of the window; check the unit of cell.lattice"
    return Window(tuple(origin.tolist()), tuple(map(tuple, edges.tolist())), mirrored, remark)


def fit(balls: Floats, window: Window) -> Fitted:
    """The balls of the cell, from measured ones (n, d + 1). Without mirrors they keep the table's coordinates."""
    centres, radii, edges = balls[:, :-1] - window.origin, balls[:, -1], np.array(window.vectors)
    remarks = [window.remark] * bool(window.remark)
    keep = np.ones(len(radii), dtype=bool)
    if radii.max() > np.linalg.norm(edges, axis=1).max():
        raise InputError(f"a radius of {radii.max():g} exceeds the window; give the table and cell.lattice in one unit")
    keep[_repeats(centres, radii, None)] = False
    if not window.mirrored:  # a periodic table may list a ball on both sides; the row within the window stays
        order = np.flatnonzero(keep)[np.argsort(_is_outside(centres[keep], edges), kind="stable")]
        keep[order[_repeats(centres[order], radii[order], edges)]] = False
    if not keep.all():
        remarks.append(f"The cell leaves out {_counted(np.count_nonzero(~keep), 'repeated row')}")
    centres, radii = centres[keep], radii[keep]
    _check_sizes(centres, radii)
    new_centres, new_radii = (_between_mirrors if window.mirrored else _made_periodic)(centres, radii, edges, remarks)
    if remarks:
        # If a periodic cell keeps every ball, what sticks out on one side is in the window on the other.
        shares = _shares(centres, radii, edges) if window.mirrored or len(new_radii) < len(radii) else 1.0
        remarks.insert(
            0,
            f"the table's {_noun(centres)}s fill {_percent(radii, edges, shares)} of the window, and the cell's fill "
            f"{_percent(new_radii, window.lattice)} of the cell",
        )
    return Fitted(new_centres if window.mirrored else new_centres + window.origin, new_radii, remarks)


def _percent(radii: Floats, edges: Floats, shares: Floats | float = 1.0) -> str:
    """The volume fraction of these shares of the balls, in a box with these edges."""
    volumes = UNIT_BALL[len(edges)] * radii ** len(edges)
    return f"{100 * (shares * volumes).sum() / abs(np.linalg.det(edges)):.4g} %"


def _counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _noun(centres: Floats) -> str:
    return "sphere" if centres.shape[1] == 3 else "disc"


def _listed(values: Floats, separator: str = ", ") -> str:
    return separator.join(f"{value:.5g}" for value in values)


def _is_outside(centres: Floats, edges: Floats) -> Mask:
    return (np.abs(centres @ np.linalg.inv(edges) - 0.5) > 0.5).any(axis=1)


def _repeats(centres: Floats, radii: Floats, lattice: Floats | None) -> Ints:
    """The indices of the balls that lie where an earlier one does."""
    first, second, steps = _neighbours(centres, radii, lattice)
    return second[np.linalg.norm(steps, axis=1) < _SAME_BALL * np.minimum(radii[first], radii[second])]


def _check_sizes(centres: Floats, radii: Floats) -> None:
    first, second, steps = _neighbours(centres, radii, None)
    deep = np.linalg.norm(steps, axis=1) < (1 - _DEEP) * (radii[first] + radii[second])
    if len(radii) >= _MANY and len(np.union1d(first[deep], second[deep])) > len(radii) / 2:
        raise InputError(
            f"most of the {_noun(centres)}s overlap deeply; check that the sizes are in the unit of the centres, and "
            "that no diameter is given as a radius"
        )


def _neighbours(centres: Floats, radii: Floats, lattice: Floats | None) -> tuple[Ints, Ints, Floats]:
    """The pairs i < j that may be closer than the gap, and the vectors from i to j, or to its periodic image."""
    from scipy.spatial import KDTree  # slow to import, and needed only for tables

    reach, owners, images = 2 * radii.max() * (1 + _GAP), np.arange(len(radii)), centres
    if lattice is not None:
        fractional = centres @ np.linalg.inv(lattice) % 1
        shifted = fractional + np.array(list(product((0, -1, 1), repeat=len(lattice))))[:, None]
        near = (np.abs(shifted - 0.5) <= 0.5 + reach * np.linalg.norm(np.linalg.inv(lattice), axis=0)).all(axis=2)
        owners, images = np.nonzero(near)[1], shifted[near] @ lattice  # the balls themselves come first
    pairs = KDTree(images).query_pairs(reach, output_type="ndarray")
    first, second = pairs[pairs[:, 0] < owners[pairs[:, 1]]].T
    return first, owners[second], images[second] - images[first]


def _made_periodic(centres: Floats, radii: Floats, edges: Floats, remarks: list[str]) -> tuple[Floats, Floats]:
    """A ball that the window cuts re-enters on the opposite side, where it may overlap others."""
    outside = _is_outside(centres, edges)
    first, second, steps = _neighbours(centres, radii, edges)
    overlap = np.linalg.norm(steps, axis=1) < (1 - _GAP) * (radii[first] + radii[second])
    # If all those outside have room on the opposite side, the table is periodic already.
    if (outside[first] | outside[second])[overlap].any():
        centres, radii = _without(outside, centres, radii, remarks, "centred outside the window")
    elif outside.any():
        remarks.append(f"{_counted(outside.sum(), _noun(centres))} outside the window re-entered on the opposite side")
    return _parted(centres, radii, edges, None, np.zeros(len(radii), dtype=bool), remarks)


def _without(out: Mask, centres: Floats, radii: Floats, remarks: list[str], place: str) -> tuple[Floats, Floats]:
    if out.all():
        raise InputError("has no row within the window; give the table and cell.lattice in one unit")
    if out.any():
        remarks.append(f"The cell leaves out {_counted(out.sum(), _noun(centres))} {place}")
    return centres[~out], radii[~out]


def _is_along_axes(edges: Floats) -> bool:
    return np.array_equal(edges, np.diag(np.abs(np.diag(edges))))


def _heights(centres: Floats, edges: Floats) -> Floats:
    """(n, d): the distance from each centre to the nearer of two opposite faces. It is negative outside."""
    inverse = np.linalg.inv(edges)
    return (0.5 - np.abs(centres @ inverse - 0.5)) / np.linalg.norm(inverse, axis=0)


def _shares(centres: Floats, radii: Floats, edges: Floats) -> Floats:
    """The share of each row's volume that counts as within the window.

    If all centres are within it, every row counts in full. Either the rows give only the visible parts, as image
    analysis does, or the parts that stick out make up for the balls outside, which the table does not list.
    """
    is_within = (_heights(centres, edges) > _ON_EDGE * radii[:, None]).all(axis=1)
    if is_within.all() or not _is_along_axes(edges):
        return is_within.astype(float)
    return np.array([_share_within(*ball, np.diag(edges)) for ball in zip(centres, radii, strict=True)])


def _between_mirrors(centres: Floats, radii: Floats, edges: Floats, remarks: list[str]) -> tuple[Floats, Floats]:
    """The balls of the window and of its reflections.

    A ball that a mirror cuts would merge with its reflection, and leave sharp corners with unbounded stresses. So it
    is put either on the mirror or clear of it, with the radius that keeps its volume in the window.
    """
    if not _is_along_axes(edges):
        raise InputError('edges = "mirror" needs a window along the axes, such as cell.lattice = [[80, 0], [0, 60]]')
    lengths, d, shares = np.diag(edges), len(edges), _shares(centres, radii, edges)
    out = shares < _LEAST_SHARE
    centres, radii = _without(out, centres, radii, remarks, "outside the window")
    heights, volumes = _heights(centres, edges), shares[~out] * radii**d
    whole = (np.median(radii) if (shares == 1).all() else radii) ** d  # a visible part does not tell the whole's size
    halvings = heights.argsort(axis=1).argsort(axis=1)  # the nearest mirror comes first, and each one halves the ball
    on_mirror = (heights < volumes[:, None] ** (1 / d)) & ((volumes / whole)[:, None] * 2**halvings < _ONTO_MIRROR)
    changed = ((heights <= radii[:, None]) & (np.abs(heights) > _ON_EDGE * radii[:, None])).any(axis=1)
    radii = np.where(changed, (volumes * 2 ** on_mirror.sum(axis=1)) ** (1 / d), radii)
    centres = np.where(on_mirror, lengths * (centres > lengths / 2), centres)
    if changed.any():
        remarks.append(
            f"The window cuts {_counted(changed.sum(), _noun(centres))}. Each was put on the edge or just within it, "
            "and keeps its share of the window"
        )
    centres, radii = _parted(centres, radii, edges, on_mirror, changed, remarks)
    copies = list(_reflections(centres, on_mirror, lengths))
    return np.concatenate([one for one, _ in copies]), np.concatenate([radii[is_new] for _, is_new in copies])


def _reflections(centres: Floats, on_mirror: Mask, lengths: Floats) -> Iterator[tuple[Floats, Mask]]:
    """For the window and each reflection, the centres that it adds, and the balls that they belong to."""
    for flips in product((False, True), repeat=len(lengths)):
        is_new = ~(on_mirror & flips).any(axis=1)
        yield np.where(flips, 2 * lengths - centres, centres)[is_new], is_new


def _share_within(centre: Floats, radius: float, lengths: Floats) -> float:
    """The share of a ball's volume in the box from 0 to `lengths`, from its chords along the last axis."""
    low, high = np.clip(-centre / radius, -1, 1), np.clip((lengths - centre) / radius, -1, 1)
    if (high - low == 2).all():
        return 1.0
    steps = (np.arange(_QUADRATURE_POINTS) + 0.5) / _QUADRATURE_POINTS
    across = np.meshgrid(*(low[:-1, None] + (high - low)[:-1, None] * steps))
    half = np.sqrt(np.maximum(1 - np.square(across).sum(axis=0), 0))
    chords = np.maximum(np.minimum(half, high[-1]) - np.maximum(-half, low[-1]), 0)
    return float(chords.mean() * (high - low)[:-1].prod() / UNIT_BALL[len(centre)])


def _parted(
    centres: Floats, radii: Floats, edges: Floats, on_mirror: Mask | None, moved: Mask, remarks: list[str]
) -> tuple[Floats, Floats]:
    """Push overlapping balls apart, and those that they then meet. All others stay exactly where they are.

    `on_mirror` (n, d) marks the coordinates that are fixed, and is None in a periodic window. `moved` marks the balls
    that have been changed already.
    """
    start, moved, lengths = centres, moved.copy(), np.diag(edges)
    is_uncut = ~moved & (_heights(centres, edges) > radii[:, None]).all(axis=1)
    first, second, steps = _neighbours(centres, radii, None)
    overlaps = is_uncut[first] & is_uncut[second] & (np.linalg.norm(steps, axis=1) <= radii[first] + radii[second])
    for move in range(_MOST_MOVES + 1):
        if on_mirror is not None:
            margin = radii[:, None] * (1 + _GAP)
            centres = np.where(moved[:, None] & ~on_mirror, np.clip(centres, margin, lengths - margin), centres)
        start = start if move else centres
        first, second, steps = _neighbours(centres, radii, edges if on_mirror is None else None)
        distances, sums = np.linalg.norm(steps, axis=1), radii[first] + radii[second]
        close = distances <= sums * (1 + _GAP / 2 * (moved[first] | moved[second]))
        if not close.any() or move == _MOST_MOVES:
            break
        pushes = (steps * ((1 + _GAP) * sums / np.maximum(distances, 1e-9 * sums) - 1)[:, None] / 2)[close]
        moves = np.zeros(centres.shape)
        np.add.at(moves, np.r_[first[close], second[close]], np.r_[-pushes, pushes])
        moved[first[close]] = moved[second[close]] = True
        centres = centres + (moves if on_mirror is None else moves * ~on_mirror)
    shifts = np.linalg.norm(centres - start, axis=1) / (2 * radii.mean())
    if shifts.any():
        purpose = "To remove overlaps in the table" if overlaps.any() else "To make room at the window's edges"
        remarks.append(
            f"{purpose}, {_counted(np.count_nonzero(shifts), _noun(centres))} moved, by "
            f"{100 * shifts[shifts > 0].mean():.2g} % of the mean diameter on average and "
            f"{100 * shifts.max():.3g} % at most"
        )
    if not close.any():
        return centres, radii
    factors = np.ones(len(radii))
    np.minimum.at(factors, np.r_[first[close], second[close]], np.tile((distances / sums)[close] / (1 + _GAP / 2), 2))
    if factors.min() < 1 - _MOST_SHRINKING:
        raise InputError(
            f"the {_noun(centres)}s overlap, and the window has no room to move them apart; check the sizes, and that "
            "cell.lattice is the whole window, in the table's unit"
        )
    remarks.append(
        f"For lack of room, {_counted(np.count_nonzero(factors < 1), _noun(centres))} shrank, by at most "
        f"{100 * (1 - factors.min()):.2g} % of the radius"
    )
    return centres, radii * factors

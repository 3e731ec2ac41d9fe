"""Abaqus's *ORIENTATION: rectangular or cylindrical axes from two points, given once or by a *DISTRIBUTION."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.base.errors import InputError
from defect_homog.base.text_files import read_bytes
from defect_homog.meshing.decoding.limits import MAX_FILE_BYTES, referenced_file
from defect_homog.meshing.files.readers.abaqus_syntax import KeywordBlock, keyword_blocks
from defect_homog.physics.rotations import rotation_about

log = logging.getLogger(__name__)


def axes_of(
    block: KeywordBlock | None, distributions: Mapping[str, KeywordBlock], numbers: Ints, centres: Floats, path: Path
) -> Floats:
    """The material axes 1 and 2 (n, 2, 3) that an *ORIENTATION block gives the elements with these numbers and centres.

    They are zero, with a warning, if the orientation cannot be read. That matters only to an anisotropic phase.
    """
    try:
        if block is None:
            raise ValueError("it is not defined")
        return _axes(block, distributions, numbers, centres, path)
    except (ValueError, IndexError, InputError) as error:
        name = f"the orientation {block.options.get('NAME', '')}" if block else "a section's orientation"
        log.warning("%s: %s cannot be read: %s", path.name, name, error)
        return np.zeros((len(numbers), 2, 3))


def _axes(
    block: KeywordBlock, distributions: Mapping[str, KeywordBlock], numbers: Ints, centres: Floats, path: Path
) -> Floats:
    system = block.options.get("SYSTEM", "RECTANGULAR").upper()
    definition = block.options.get("DEFINITION", "COORDINATES").upper()
    if system not in ("R", "RECTANGULAR", "C", "CYLINDRICAL") or definition != "COORDINATES":
        raise ValueError("only rectangular and cylindrical systems that are defined by coordinates are known")
    first, *rest = (block._replace(data=line) for line in block.data.split(b"\n") if line.strip())
    if (name := first.words()[0]) in distributions:
        points = np.pad(_distributed(distributions[name], numbers, path), [(0, 0), (0, 3)])
    else:
        points = first.table(9).repeat(len(numbers), axis=0)
    a, b, origin = points.reshape(-1, 3, 3).swapaxes(0, 1)
    if system.startswith("R"):  # a is on axis 1, and b in the plane of axes 1 and 2
        one = a - origin
        two = np.cross(np.cross(one, b - origin), one)
    else:  # a and b are on axis 3, and axis 1 is radial
        two = np.cross(b - a, centres - a)
        one = np.cross(two, b - a)
    axes = np.stack([one, two, np.cross(one, two)], axis=2)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    for axis, angle in rest[0].table(2) if rest else ():  # a further turn about one of those axes
        axes = axes @ rotation_about(max(int(axis), 1) - 1, np.array([angle]))
    return np.nan_to_num(axes.mT[:, :2])


def _distributed(block: KeywordBlock, numbers: Ints, path: Path) -> Floats:
    """Each element's two points a and b (n, 6), from a *DISTRIBUTION. A line with no element number is the default."""
    if "INPUT" in block.options:
        included = referenced_file(path, block.options["INPUT"])
        block = next(keyword_blocks(b"*DISTRIBUTION\n" + read_bytes(included, MAX_FILE_BYTES), included))
    table = np.vstack([np.zeros(7), block.table(7)])
    table = table[np.argsort(table[:, 0], kind="stable")]
    own, default = (np.searchsorted(table[:, 0], wanted, side="right") - 1 for wanted in (numbers, 0))
    return table[np.where(table[own, 0] == numbers, own, default), 1:]

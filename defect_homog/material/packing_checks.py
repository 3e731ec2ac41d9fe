"""The rest of a material that has a [packing]: its cell is only a background, and a defect changes one particle."""

from collections.abc import Mapping, Sequence

from defect_homog.base.model import BadKey, match_name
from defect_homog.material.cell import Cell, Defect
from defect_homog.material.packing import Packing, check_fraction
from defect_homog.physics.catalogue import Phase
from defect_homog.physics.phases import is_pore, varies

_CELL_KEYS = ("dimension", "background", "interfaces")
_DEFECT_KEYS = ("name", "weight", "replace", "interfaces", "shapes")
_DEFECTS = "a defect of a packing is what happens to one particle: `replace`, `interfaces`, or shapes = []"


def check_packing(packing: Packing, phases: Mapping[str, Phase], cell: Cell, defects: Sequence[Defect]) -> None:
    """Raise BadKey unless these parts of a material suit its packing. The names of the phases must be valid."""
    if keys := _other_keys(cell, _CELL_KEYS):
        problem = "cannot be used with [packing], which makes the cells; give only the dimension and the background"
        raise BadKey(f"cell.{keys[0]}", problem)
    if cell.dimension not in (2, 3):
        raise BadKey("cell.dimension", "should be 2 for a packing of discs or fibres, or 3 for one of spheres")
    background, particle = (match_name(name or "", phases) or "" for name in (cell.background, packing.phase))
    if background == particle:
        raise BadKey("packing.phase", "is the background too; name the phase of the particles")
    if is_pore(phases[background]):
        raise BadKey("cell.background", "is a pore, so the particles, which do not touch, would carry nothing")
    for name in (name for name, phase in phases.items() if varies(phase)):
        raise BadKey(f"phases.{name}", "is a function of position, and a packing has no cell for that to refer to")
    for i, defect in enumerate(defects):
        if keys := _other_keys(defect, _DEFECT_KEYS) or ["shapes"] * bool(defect.shapes):
            raise BadKey(f"defects[{i}].{keys[0]}", f"cannot be used here; {_DEFECTS}")
        if any(match_name(name, phases) != particle for name in defect.replace):
            raise BadKey(f"defects[{i}].replace", f"can only replace '{particle}', since {_DEFECTS}")
    check_fraction(packing, cell.dimension)


def _other_keys(table: Cell | Defect, allowed: Sequence[str]) -> list[str]:
    """The keys, other than those allowed, that differ from their defaults."""
    return [key for key in table.model_dump(exclude_defaults=True) if key not in allowed]

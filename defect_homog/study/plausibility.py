"""Warnings about a material that is valid as written, but probably not what its author meant."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from defect_homog.material.composite import Material, phase_index, states_of
from defect_homog.material.packing import crystallization
from defect_homog.material.shapes import Shape
from defect_homog.meshing.shapes.geometry import Geometry
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.physics.phases import has_own_axes, is_pore, varies

#: No two real solids differ this much in their largest stiffness entry. Steel beside a soft gel has 2e6.
_IMPOSSIBLE_RATIO = 1e7
#: Only rubbers, gels and foams have a Young's modulus this many times below another solid's.
_UNUSUAL_RATIO = 1e4
#: Young's moduli of dense solids, in GPa or in MPa. A soft phase outside this range is soft in any unit.
_DENSE_MODULI = (0.5, 5e5)
#: Rubbers, gels and fluids have a Poisson's ratio above this. A foam can be recognized only by its name.
_RUBBER_POISSON, _SOFT_NAME = 0.44, re.compile("foam|gel|cork|core|soft|void|pore|rubber", re.IGNORECASE)
#: A thermal expansion given per kelvin is below _PER_KELVIN; one given in 1e-6 per kelvin is mostly above _PER_MILLION.
_PER_KELVIN, _PER_MILLION = 1e-3, 0.1
#: Constants along two axes count as equal within this fraction.
_EQUAL_WITHIN = 0.01
#: A shape that reaches this fraction of the cell beyond a face only touches that face.
_TOUCHING = 1e-6

type Constants = dict[str, float]  #: a phase's engineering constants, and as "C" its largest stiffness entry


def likely_mistakes(material: Material, is_oriented: bool = False) -> Iterator[str]:
    """Yield the warnings. The material must have been meshed, so that its dimension is known and its phases valid.

    `is_oriented` tells whether its file gives the axes of each element or voxel.
    """
    material = material.model_copy(update={"scatter": ()})  # only the values that the user stated are judged
    physics, d = PHYSICS[material.physics], material.cell.known_dimension or 1
    solids: dict[str, Constants] = {}
    for name, phase in material.phases.items():
        if not is_pore(phase) and not varies(phase):
            moduli = physics.law(phase, np.zeros((1, d))).moduli[0]
            # Only elasticity has constants. No ratio of conductivities is suspect: electrical ones span 20 decades.
            if constants := physics.constants(moduli):
                solids[name] = {key: float(value) for key, value in constants.items()} | {"C": moduli.max()}
    yield from _moduli_in_two_units(solids)
    yield from _alphas_in_two_units({name: material.phases[name] for name in solids})
    if is_oriented and (own := [name for name, phase in material.phases.items() if has_own_axes(phase)]):
        yield f"phases: the file's orientations do not apply to {', '.join(map(repr, own[:10]))}, whose axes are given"
    if d == 2 and not (is_oriented or material.frame):
        yield from _axes_left_in_the_plane(material, solids)
    yield from _defects_that_change_nothing(material)
    if material.packing and (warning := crystallization(material.packing, d)):
        yield f"packing: {warning}"
    if material.cell.shapes:
        yield from _shapes_changed_in_part(material)
        yield from _copies_left_behind(material)


def _moduli_in_two_units(solids: Mapping[str, Constants]) -> Iterator[str]:
    young = {name: max(value for key, value in one.items() if key[0] == "E") for name, one in solids.items()}
    stiff = max(young, key=young.__getitem__, default="")
    for soft, constants in solids.items():
        ratio = young[stiff] / young[soft]
        is_dense = (
            _DENSE_MODULI[0] <= young[soft] <= _DENSE_MODULI[1]
            and min(value for key, value in constants.items() if key.startswith("nu")) < _RUBBER_POISSON
            and not _SOFT_NAME.search(soft)
        )
        suspect = solids[stiff]["C"] > _IMPOSSIBLE_RATIO * constants["C"] or (is_dense and ratio > _UNUSUAL_RATIO)
        if suspect and not any(map(_is_idealized, (ratio, young[stiff], young[soft]))):
            yield (
                f"phases: Young's modulus is {young[stiff]:.4g} in '{stiff}' and {young[soft]:.4g} in '{soft}', "
                f"{ratio:.0e} times less; check that both are in one unit, such as GPa"
            )
            return


def _is_idealized(value: float) -> bool:
    """Whether it is a power of ten such as 1e6 or 1e-9, as people write for a rigid body or a void."""
    exponent = abs(math.log10(value))
    return round(exponent) >= 5 and math.isclose(exponent, round(exponent), abs_tol=1e-6)


def _alphas_in_two_units(phases: Mapping[str, Any]) -> Iterator[str]:
    given = [(abs(x), name) for name, phase in phases.items() for x in np.ravel(phase.get("alpha", ())) if x]
    if given:
        (least, low), (most, high) = min(given), max(given)
        if least < _PER_KELVIN and most > _PER_MILLION:
            yield (
                f"phases: alpha has the size {most:.4g} in '{high}' and {least:.4g} in '{low}'; "
                "check that both are in one unit, and that no factor of 1e-6 is missing"
            )


def _axes_left_in_the_plane(material: Material, solids: Mapping[str, Constants]) -> Iterator[str]:
    """Warn of a phase whose distinct axis lies in the plane by default, though the fibres of a 2D cell run along z."""
    for name, constants in solids.items():
        phase = material.phases[name]
        if "E3" not in constants or has_own_axes(phase):
            continue
        if "C" in phase and np.array(phase["C"])[:3, 3:].any():  # such a matrix has been rotated into the cell's axes
            continue
        moduli = [constants[key] for key in ("E1", "E2", "E3")]
        alphas = np.pad(np.ravel(phase.get("alpha", 0)), (0, 2), "edge")[:3]  # the last value serves further axes
        if _singles_out_axis_1(*moduli) or _singles_out_axis_1(*alphas):
            yield (
                f"phases.{name}: is anisotropic, and by default its axis 1 is x, in the plane of this 2D cell; "
                'for a fibre along z give axes = [0, 0, 1] or frame = "lamina"; if x is meant, say so with angle = 0'
            )


def _singles_out_axis_1(first: float, second: float, third: float) -> bool:
    """Whether the first of three values lies further from the second than the third does."""
    return abs(first - second) > max(abs(third - second), _EQUAL_WITHIN * abs(first))


def _defects_that_change_nothing(material: Material) -> Iterator[str]:
    reference, *states = states_of(material)
    for i, (defect, state) in enumerate(zip(material.defects, states, strict=True)):
        if material.packing and defect.shapes == ():  # the particle is missing
            continue
        if state.model_dump() == reference.model_dump() and not _replaced_phases(material, defect.replace):
            yield (
                f"defects[{i}]: is the same as the reference cell, so it changes nothing; "
                "say what differs, as with shapes = [] or replace = { a = 'b' }"
            )


def _replaced_phases(material: Material, replace: Mapping[str, str]) -> set[int]:
    pairs = ((phase_index(material, old), phase_index(material, new)) for old, new in replace.items())
    return {old for old, new in pairs if old != new}


def _copies_left_behind(material: Material) -> Iterator[str]:
    """Warn of a defect that repeats the cell's shapes in order to add one, if a copy differs from its original.

    That happens when a sweep or `--set` changes the cell's shape alone.
    """
    originals = material.cell.shapes
    for i, defect in enumerate(material.defects):
        own = defect.shapes or ()
        for number, shape in enumerate(originals) if len(own) > len(originals) else ():
            if shape not in own and _count_alike(material, shape, own) == _count_alike(material, shape, originals):
                yield (
                    f"defects[{i}]: its copy of cell.shapes[{number}] differs from the cell's, so this defect also "
                    f"changes that shape of '{shape.phase}'. A sweep or --set does not move such a copy. List the "
                    "new shapes under `add`, and give `shapes` only if the cell's own are meant to change"
                )
                break


def _count_alike(material: Material, shape: Shape, shapes: Sequence[Shape]) -> int:
    """How many of the shapes have this one's type and phase."""
    phase = phase_index(material, shape.phase)
    return sum(type(one) is type(shape) and phase_index(material, one.phase) == phase for one in shapes)


def _shapes_changed_in_part(material: Material) -> Iterator[str]:
    """Warn of a defect that alters a shape which crosses the cell's boundary: only the pieces inside change."""
    geometry, (reference, *states) = Geometry.of(material), states_of(material)
    for number, shape in enumerate(reference.shapes):
        low, high = 0.5 + geometry.cell.face_ranges(shape.reach)
        # A shape as long as the cell, such as a continuous fibre, has no ends to be cut off along that direction.
        crosses = (np.floor(low + _TOUCHING) != np.floor(high - _TOUCHING)) & (high - low < 1 - _TOUCHING)
        for i, (defect, state) in enumerate(zip(material.defects, states, strict=True)) if crosses.any() else ():
            if shape not in state.shapes or phase_index(material, shape.phase) in _replaced_phases(
                material, defect.replace
            ):
                yield (
                    f"defects[{i}]: removes or changes cell.shapes[{number}], which crosses the cell's boundary. A "
                    "defect changes only its own cell, so it takes pieces of several particles and leaves the rest; "
                    "to change one whole, draw it inside the cell"
                )
                return

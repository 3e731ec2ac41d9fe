"""A material: its phases, its reference cell, and the kinds of defect that may replace that cell."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from defect_homog.base.arrays import Floats
from defect_homog.base.display import Drawn
from defect_homog.base.errors import InputError
from defect_homog.base.model import (
    DECIMAL_COMMA,
    ONE_OR_MANY,
    BadKey,
    Model,
    Name,
    match_name,
    suggest,
)
from defect_homog.material.cell import Cell, Defect, table_notices, unit_cell
from defect_homog.material.interfaces import Cap, Crack, law_key
from defect_homog.material.lattices import COINCIDENT_POINTS, UnitCell
from defect_homog.material.laws import Scatter
from defect_homog.material.packing import Packing
from defect_homog.material.packing_checks import check_packing
from defect_homog.material.placement import check_fraction, lacks_a_ball
from defect_homog.material.scatter import all_states, nodes_of, state_with
from defect_homog.material.scatter_checks import check_scatter
from defect_homog.material.shapes import Ball, Shape
from defect_homog.material.tables import BallTable
from defect_homog.physics.catalogue import PHYSICS, Phase, PhysicsName
from defect_homog.physics.frames import Frame, in_cell_axes, is_section
from defect_homog.physics.phases import Law, has_own_axes, is_pore

MAX_DEFECT_KINDS, MAX_SCATTERED_KEYS = 100, 30


class Material(Drawn, Model):
    """A periodic composite in which each cell may, independently of the others, be one of `defects`.

    Args:
        phases: The moduli of each phase, by name: a conductivity (a number, a diagonal or a matrix), elastic
            constants such as {"E": 72, "nu": 0.22}, a function of position, or 0 for a pore.
        cell: The reference cell.
        defects: The kinds of defect.
        physics: "conduction", "elasticity" or "plane stress".
        scatter: The keys that are random variables, drawn anew in every cell.
        packing: Discs or spheres at random, in place of a lattice. A defect then changes one particle.
        frame: "lamina", for a 2D elastic cell: phases, loads, constants and cards then have the axes 1 = z (the
            fibres), 2 = x and 3 = y. Tensors stay in the cell's axes.

    Example:
        >>> cell = dh.Cell(background="resin", shapes=[dh.Ball([0.5, 0.5], 0.3, "glass")])
        >>> material = dh.Material({"resin": 0.2, "glass": 1.0}, cell, [dh.Defect("missing fibre", shapes=[])])
    """

    physics: PhysicsName = Field(default="conduction", kw_only=True)
    phases: Annotated[dict[Name, Phase], Field(min_length=1)]
    cell: Cell
    defects: Annotated[tuple[Defect, ...], Field(max_length=MAX_DEFECT_KINDS), ONE_OR_MANY] = ()
    scatter: Annotated[tuple[Scatter, ...], Field(max_length=MAX_SCATTERED_KEYS, kw_only=True), ONE_OR_MANY] = ()
    packing: Packing | None = Field(default=None, kw_only=True)
    frame: Frame | None = Field(default=None, kw_only=True)

    @field_validator("phases", mode="wrap")
    @classmethod
    def _names_are_distinct(cls, table: Any, validate: Any) -> Any:
        phases = validate(table)
        if isinstance(table, Mapping) and len(phases) < len(table):
            raise ValueError("two names differ only in spaces or in how an accent is encoded; rename one")
        return phases

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.frame and not is_section(PHYSICS[self.physics], 2):
            raise BadKey("frame", f"{_LAMINA_NEEDS}; in {self.physics}, 1 = x and 2 = y, so remove this key")
        for i, defect in enumerate(self.defects):
            for key, sources in _REQUIRED_CELL_KEYS.items():
                if getattr(defect, key) is not None and all(getattr(self.cell, name) is None for name in sources):
                    needed = " or ".join(f"cell.{name}" for name in sources)
                    raise BadKey(f"defects[{i}].{key}", f"needs {needed}; or use replace = {{ a = 'b' }}")
        for key, name in self._phase_references():
            if match_name(name, self.phases) is None:
                raise BadKey(key, f"phase '{name}' is not in [phases]; {suggest(name, self.phases)}")
        if self.packing and self.scatter:
            raise BadKey("scatter", "cannot be used with [packing]; for particles of many sizes, see packing.radius")
        if self.packing:
            check_packing(self.packing, self.phases, self.cell, self.defects)
        for table, part in tables_of(self):
            self._check_bonds(table, part)
        if self.cell.known_dimension is not None:
            self.check_dimension(self.cell.known_dimension)
        else:
            check_scatter(self, None)
        return self

    def check_dimension(self, d: int) -> None:
        """Raise BadKey unless every vector and tensor suits d dimensions."""
        if self.frame and d != 2:
            raise BadKey(
                "frame", f"{_LAMINA_NEEDS}; this cell is {d}D, so draw its fibres along x, and remove this key"
            )
        for name, value in self.phases.items():
            try:
                if not is_pore(value):
                    PHYSICS[self.physics].check(value, d)
            except ValueError as error:
                raise BadKey(f"phases.{name}", str(error)) from None
        for table, part in tables_of(self):
            table_notices(table, part, self.cell)
            for key, shape in _shapes_of(table, part):
                _check_shape(key, shape, self.cell, d)
            self._check_cracks_fit(table, part, d)
        for kind, (table, part) in enumerate(tables_of(self)):
            state = state_with(self, kind, []).cell if part.cracks else None
            for i, crack in enumerate(state.cracks) if state else ():
                _check_crack_position(f"{table}.cracks[{i}]", crack, unit_cell(state or self.cell))
        check_scatter(self, d)

    def _check_cracks_fit(self, table: str, part: Cell | Defect, d: int) -> None:
        """Raise BadKey unless each crack of this cell or defect has d dimensions and a ball if it needs one."""
        cell = part if isinstance(part, Cell) else part.applied_to(self.cell)
        for i, crack in enumerate(cell.cracks):
            key = f"{table}.cracks[{i}]" if part.cracks else table
            if crack.dimension != d:
                raise BadKey(key, f"this {crack.type} is {crack.dimension}D in a {d}D cell")
            if lacks_a_ball(crack) and not any(isinstance(shape, Ball) for shape in cell.shapes):
                raise BadKey(key, "there is no ball for the cap to lie on; give the cap a center and a radius")

    def _check_bonds(self, table: str, part: Cell | Defect) -> None:
        """Validate the interfaces and cracks of the cell or of a defect, whose key in the study is `table`."""
        for key in ("interfaces", "cracks"):
            if getattr(part, key) and self.cell.image is not None:
                raise BadKey(f"{table}.{key}", _NO_JUMPS_IN_IMAGES)
        if part.cracks and self.cell.mesh is not None:
            raise BadKey(f"{table}.cracks", "need a cell of shapes, since a file's elements do not follow a crack")
        law, inverse = PHYSICS[self.physics].interface_keys
        for key, bonds in (("interfaces", part.interfaces), ("cracks", part.cracks)):
            for i, bond in enumerate(bonds or ()):
                if (given := law_key(bond)) not in (law, inverse) and (given or key == "interfaces"):
                    problem = f"has a {given}, which belongs to another physics" if given else "has no law"
                    raise BadKey(f"{table}.{key}[{i}]", f"{problem}; in {self.physics}, give `{law}` or `{inverse}`")
        pairs: list[set[int]] = []
        for i, interface in enumerate(part.interfaces or ()):
            key, pair = f"{table}.interfaces[{i}].between", {phase_index(self, name) for name in interface.between}
            if len(pair) == 1:
                raise BadKey(key, "names one phase twice; for a surface within one phase, use a crack")
            if any(is_pore(list(self.phases.values())[phase]) for phase in pair):
                raise BadKey(key, "names a pore, whose surface is free already; remove this interface")
            if pair in pairs:
                raise BadKey(key, f"repeats the phases of interfaces[{pairs.index(pair)}]; keep one of the two")
            pairs.append(pair)

    def _phase_references(self) -> Iterator[tuple[str, str]]:
        """Each use of a phase's name, as the study key and the name."""
        if self.packing:
            yield "packing.phase", self.packing.phase
        for table, part in tables_of(self):
            if part.background is not None:
                yield f"{table}.background", part.background
            for key, shape in _shapes_of(table, part):
                yield f"{key}.phase", shape.phase
            for i, interface in enumerate(part.interfaces or ()):
                for name in interface.between:
                    yield f"{table}.interfaces[{i}].between", name
            if isinstance(part, Defect):
                for name in (*part.replace, *part.replace.values()):
                    yield f"{table}.replace", name


def _shapes_of(table: str, part: Cell | Defect) -> Iterator[tuple[str, Shape]]:
    """Each shape that the cell or a defect lists, with its key in a study."""
    for key in ("shapes", "add"):
        for i, shape in enumerate(getattr(part, key, None) or ()):
            yield f"{table}.{key}[{i}]", shape


def _check_shape(key: str, shape: Shape, cell: Cell, d: int) -> None:
    if shape.dimension not in (0, d):
        raise BadKey(key, f"this {shape.type} is {shape.dimension}D in a {d}D cell; {DECIMAL_COMMA}")
    if ".add[" in key and (isinstance(shape, BallTable) or cell.edges == "mirror"):
        raise BadKey(key, 'a table cannot be added, and nor can anything with edges = "mirror"; use `shapes` instead')
    try:
        check_fraction(shape, cell)
    except BadKey as error:
        raise BadKey(f"{key}.{error.key}", error.problem) from None


def _check_crack_position(key: str, crack: Crack, cell: UnitCell) -> None:
    lowest, highest = cell.face_ranges(crack.reach)
    if (excess := np.maximum(-0.5 - lowest, highest - 0.5).max()) > COINCIDENT_POINTS:
        centre = ", ".join(f"{x:g}" for x in cell.centre)
        raise BadKey(
            key,
            f"this {crack.type} leaves the cell, by {100 * excess:.2g} % of its width; move it towards the cell's "
            f"centre ({centre}), or make it smaller",
        )
    is_flat = not isinstance(crack, Cap)
    if is_flat and (np.maximum(-highest, lowest) > 0.5 - COINCIDENT_POINTS).any():
        raise BadKey(key, f"this {crack.type} lies on a face of the cell, which two cells share; move it inside")


_LAMINA_NEEDS = '"lamina" is for a 2D section across fibres, with physics = "elasticity"'
_NO_JUMPS_IN_IMAGES = (
    "cannot be used with an image: the staircase between its voxels has too large an area, however small they are. "
    "Describe the cell by shapes or a mesh file"
)
#: A defect may have each of these keys only if the cell has one of those listed for it.
_REQUIRED_CELL_KEYS = {
    "background": ["background"],
    "shapes": ["background"],
    "add": ["background"],
    "mesh": ["mesh"],
    "image": ["image"],
    "dataset": ["image", "mesh"],
}


def tables_of(material: Material) -> list[tuple[str, Cell | Defect]]:
    """The cell and each defect, with its key in a study."""
    return [("cell", material.cell), *((f"defects[{i}]", defect) for i, defect in enumerate(material.defects))]


def law_of(material: Material, name: str, points: Floats, is_oriented: bool) -> Law:
    """A solid phase's law at points (n, d), in the cell's axes.

    A phase that has no axes of its own is given in the material's frame, unless the cell's file `is_oriented`, that is,
    gives the axes of each element.
    """
    phase = material.phases[name]
    law = PHYSICS[material.physics].law(phase, points)
    return in_cell_axes(law, material.frame) if material.frame and not (is_oriented or has_own_axes(phase)) else law


def states_of(material: Material) -> list[Cell]:
    """The cell in each state: the reference cell, then each kind of defect, then any states that scatter adds."""
    return [state.cell for state in all_states(material)]


def mean_by_kind(material: Material, values: Floats) -> Floats:
    """The means (1 + kinds, ...) over the scatter, for the reference cell and each defect, of values (states, ...)."""
    return np.tensordot(nodes_of(material).probabilities[0], values, 1)


def kind_weights(material: Material) -> Floats:
    """The probability (kinds,) that a defect is of each kind."""
    weights = np.array([defect.weight for defect in material.defects])
    return weights / weights.sum()


def kind_names(material: Material) -> list[str]:
    return [defect.name or f"defect {i}" for i, defect in enumerate(material.defects)]


def replacements(material: Material) -> list[dict[int, int]]:
    """For each state, its `replace` table as a map from old to new indices into [phases]."""
    tables = ({}, *(defect.replace for defect in material.defects))
    by_kind = [{phase_index(material, old): phase_index(material, new) for old, new in one.items()} for one in tables]
    return [by_kind[kind] for kind, _ in nodes_of(material).states]


def phase_index(material: Material, *labels: str) -> int:
    """The index in [phases] of the one phase that any of these names or numbers of a region matches."""
    names = list(material.phases)
    found = {match_name(unicodedata.normalize("NFC", label.strip()), names) for label in labels} - {None}
    called = " / ".join(f"'{label}'" for label in labels)
    if not found:
        raise InputError(f"the label {called} has no phase; add it to [phases], which has {', '.join(names)}")
    if len(found) > 1:
        raise InputError(f"the region {called} matches several entries of [phases]; keep one")
    return names.index(found.pop() or "")

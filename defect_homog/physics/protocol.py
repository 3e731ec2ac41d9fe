"""The interface through which the rest of the package uses conduction or elasticity.

`size` is the number of rows of the effective tensor: d in conduction, 6 in elasticity, and 3 in plane stress.
"""

from typing import Any, Protocol

from defect_homog.base.arrays import Floats, Mask
from defect_homog.physics.cards import Program
from defect_homog.physics.measures import Measures
from defect_homog.physics.phases import Law


class Physics(Protocol):
    noun: str  #: what the effective tensor is, as in "effective conductivity"
    symbol: str  #: the tensor's letter, as in A11 or C11
    interface_keys: tuple[str, str]  #: the study's keys for the law of an interface, and for its reciprocal
    measures: Measures

    def parse(self, phase: Any) -> Any:
        """Validate a phase other than a pore, and return it as a study holds it. Raises ValueError with the cause."""

    def check(self, phase: Any, d: int) -> None:
        """Raise ValueError unless the phase suits a cell of d dimensions."""

    def law(self, phase: Any, points: Floats) -> Law:
        """The phase's law at points (n, d). Raises ValueError where a function of position returns something wrong."""

    def strain(self, d: int) -> Floats:
        """The strain operator (size, c, d); see `Kinematics`."""

    def axes(self, d: int) -> tuple[str, ...]:
        """The name of each row and column of the tensor."""

    def constants(self, tensor: Floats) -> dict[str, Floats]:
        """The engineering constants of tensors (..., size, size), by name. Conduction has none."""

    def classical(self, moduli: Floats, fractions: Floats, d: int, host: int | None) -> dict[str, Floats]:
        """Bounds and estimates, by name, from the phases' moduli (phases, size, size) and volume fractions alone.

        If every phase is isotropic, "hashin_shtrikman_lower" and "hashin_shtrikman_upper" bound the mean of the
        effective tensor over all rotations of the cell. If the phase `host` is isotropic, "maxwell" or
        "mori_tanaka" is the estimate for balls of the other phases in it. A pore has zero moduli.
        """

    def card(self, tensor: Floats, expansion: Floats | None, program: Program, engineering: bool = False) -> list[str]:
        """The lines that follow *MATERIAL in this program's input. Raises ValueError if no card can hold the tensor.

        With `engineering`, it has the constants of an orthotropic material.
        """

    def orthotropic_entries(self, d: int) -> Mask:
        """(size, size): the entries that need not be zero in a material that is orthotropic in the tensor's axes."""

    def load_names(self, d: int) -> tuple[str, ...]:
        """The name of each load in a file of fields: one per column of the tensor, then the temperature, if any."""

    def nodal_arrays(self, corrector: Floats, imposed: Floats) -> dict[str, Floats]:
        """The named arrays, in VTK's layout, for one load's corrector and imposed linear field, each (n, c)."""

    def element_arrays(self, strain: Floats, stress: Floats) -> dict[str, Floats]:
        """The named arrays for one load's gradient or total strain, and its flux or stress, each (n, size)."""

    def moduli_arrays(self, moduli: Floats) -> dict[str, Floats]:
        """The named arrays for the moduli (n, size, size)."""

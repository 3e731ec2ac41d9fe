"""What one defect of each kind does to the effective tensor, whatever that kind's share of the defects is."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import discretization, required, stored
from defect_homog.estimates.quantities import Quantity
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.material.composite import kind_names
from defect_homog.methods.convergence import limit_in_size, well_spread
from defect_homog.methods.error_estimate import entrywise
from defect_homog.methods.task_sets import REFERENCE, ExpansionPoint, Level
from defect_homog.results.run_data import RunData
from defect_homog.study.plan import MESH_COMPARISON_N


@dataclass(frozen=True, eq=False)
class SingleDefect:
    """The coefficient A1 that the material would have if all its defects were of one kind."""

    name: str
    A1: Floats
    at_periodic: TensorEstimate  #: the periodic tensor A0, with the errors of A1 in place of its own

    def relative_effect(self, quantity: Quantity) -> tuple[float, float]:
        """The derivative of the quantity in eta at eta = 0, and its error, both over the quantity's size."""
        value, error = quantity.read(self.at_periodic)
        return float(quantity.effect(self.at_periodic.value, self.A1)) / abs(value), error / abs(value)


def single_defects(data: RunData) -> Iterator[SingleDefect]:
    """One for each kind, extrapolated in N if several sizes are known. None with scatter, whose states are no kinds."""
    A0 = stored.periodic_tensor(data)
    if A0 is None or data.study.scatter or not data.study.defects:
        return

    def singles(N: int, level: Level = "reference") -> Floats | None:
        return data.store.whole(data.plan.clusters(N, 1, ExpansionPoint(level))[0])

    def on_level(kind: int, level: Level) -> Floats | None:
        found = singles(MESH_COMPARISON_N, level)
        return None if found is None else found[kind]

    planned = [*data.plan.sizes(REFERENCE, 1), *required.added_sizes(data, REFERENCE)]
    by_size = {N: found for N in planned if (found := singles(N)) is not None}
    sizes, noise = well_spread(list(by_size)), stored.solver_noise(data, A0)
    for kind, name in enumerate(kind_names(data.study) if sizes else ()):
        values = np.array([by_size[N][kind] for N in sizes])
        limit = limit_in_size(sizes, values, data.mesh.dimension, noise) if len(sizes) > 1 else None
        mesh = discretization.from_levels(data, partial(on_level, kind))
        parts = {
            "discretization": mesh.error if mesh else None,
            "supercell": limit.error if limit else None,
            "solver": entrywise(noise),
        }
        yield SingleDefect(name, limit.value if limit else values[-1], TensorEstimate.of(A0, parts, False))

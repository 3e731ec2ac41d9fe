"""Every engine, by its name in `solver.engine`."""

from collections.abc import Callable

from defect_homog.engines.cost_model import Offer
from defect_homog.engines.fem.cost_model import FemOffer
from defect_homog.engines.lattice.cost_model import LatticeOffer
from defect_homog.engines.medium import Medium
from defect_homog.engines.settings import Solver
from defect_homog.engines.voxel.cost_model import VoxelOffer

OFFERS: dict[str, Callable[[Medium, Solver], Offer]] = {
    "lattice": LatticeOffer.of,
    "fem": FemOffer,
    "voxel": VoxelOffer,
}
#: Under `auto`, this one takes over where another misses its tolerance.
LAST_RESORT = "fem"


def offers_for(medium: Medium, solver: Solver) -> dict[str, Offer]:
    """The engines that the [solver] table allows."""
    solver = solver.model_copy(update={"tolerance": max(solver.tolerance, medium.least_tolerance)})
    return {name: offer(medium, solver) for name, offer in OFFERS.items() if solver.engine in ("auto", name)}

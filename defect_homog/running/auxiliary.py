"""Choose what a run computes for the sake of its error estimates, as far as that is affordable.

The choice follows from the engines' cost models and never from the clock, so ranks, shards and restarts agree on it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import may_be_singular, mesh_at_level
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.convergence import well_spread
from defect_homog.methods.task_sets import ExpansionPoint, Level, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.running.world import resources_of
from defect_homog.study.allocation import allocate, format_seconds
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.plan import PROBE_N, distinct

#: What a check may cost: so many seconds, or so many times the study itself, whichever is more.
#: Without a needed check a part of the error is unknown; a welcome one only makes it sharper.
NEEDED, WELCOME = (30.0, 3.0), (3.0, 0.5)
#: By dimension, sizes from which the limit in N can be had, the best first: for pairs, and for triples.
_LADDERS = {2: ((4, 8, 16), (3, 4, 6), (2, 3, 4)), 3: ((4, 6, 8), (3, 4, 6), (2, 3, 4))}
_TRIPLE_LADDERS = {2: ((4, 6, 8), (3, 4, 6)), 3: ((3, 4, 5), (2, 3, 4))}
_MOST_CELLS_ADDED = 2**16
#: By dimension, the side and the number of the realizations on which meshes are compared; and for how many eta.
_REALIZATIONS, _MOST_ETAS = {2: (4, 4), 3: (3, 2)}, 5
#: By dimension, the tolerance that suffices on another mesh: up to degree 2, and beyond. It only has to be well below
#: the error of the study's mesh.
_TOLERANCE = {1: (0.0, 0.0), 2: (1e-7, 1e-8), 3: (1e-5, 1e-6)}
#: Each finer level's stand-in for pores is this much weaker, so that comparing levels also shows what it leaks.
_WEAKER = 4.0
_STEPS: dict[Level, int] = {"coarser": -1, "refined": 1, "finest": 2}


def add_auxiliary_solves(data: RunData, media: dict[Level, Medium]) -> None:
    """Give `data` its checks and companion meshes, and `media` the media on those."""
    if not data.study.checked:
        return
    data.facts = replace(data.facts, singular=may_be_singular(data.study, data.study.mesh))
    chooser = _Chooser(data, media)
    largest = chooser.add_sizes()
    if data.study.mesh.estimate_error is not False:
        chooser.add_meshes()
    data.auxiliary = AuxiliarySolves(tuple(distinct(chooser.chosen)), largest, chooser.declined)


def estimated_seconds(series: Sequence[TaskSet], data: RunData, media: dict[Level, Medium]) -> float:
    """On one core; infinite for what does not fit."""
    from mpi4py import MPI

    try:
        allocations = allocate(series, media, data.study.solver, resources_of(MPI.COMM_SELF))
    except InputError:
        return math.inf
    return sum(one.cost.seconds(one.task_set.count) for one in allocations)


@dataclass
class _Chooser:
    data: RunData
    media: dict[Level, Medium]
    chosen: list[TaskSet] = field(default_factory=list)
    declined: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.plan = replace(self.data.plan, auxiliary=None)
        self._study_seconds = estimated_seconds(self.plan.asked(), self.data, self.media)
        study = self.data.study
        self._random = bool(study.expansion or study.monte_carlo or (study.accuracy and study.defects and study.eta))

    def add_sizes(self) -> int:
        """One step beyond the study, in N, in the order and at the other end. Returns `AuxiliarySolves.largest`."""
        plan, request = self.plan, self.data.study.expansion
        if not self._random:
            return 0
        if not self._take(plan.pure_states(), NEEDED, "truncation") or plan.d == 1:
            return 0  # in one dimension these give the exact answer
        near, *far = plan.ends
        if not self._take_ladder(near, 2, _LADDERS[plan.d], needed=True):
            return 0
        if plan.study.eta:
            two_sided = bool(request and request.two_sided)
            both = far and self._take_ladder(far[0], 2, _LADDERS[plan.d], needed=two_sided)
            if two_sided or not both or (request and request.highest_order == 3):
                for point in plan.ends[: 1 + bool(both)]:
                    self._take_ladder(point, 3, _TRIPLE_LADDERS[plan.d], needed=False)
        if request and request.highest_order == 3:
            self._take_ladder(near, 3, _TRIPLE_LADDERS[plan.d], needed=True)
        largest = max(replace(plan, auxiliary=AuxiliarySolves(tuple(self.chosen))).sizes(near, 2))
        while (2 * largest) ** plan.d <= _MOST_CELLS_ADDED and self._affords(
            plan.clusters(2 * largest, 2, near), WELCOME
        ):
            largest *= 2
        return largest

    def add_meshes(self) -> None:
        """The next finer mesh, and a third. A coarser one is cheap, but flatters the rate at a singularity."""
        demanded = (math.inf, 0.0) if self.data.study.mesh.estimate_error else NEEDED
        refined, singular = self._take_level("refined", demanded), self.data.facts.singular
        if refined and singular and self._take_level("finest", WELCOME):
            return
        if not self._take_level("coarser", NEEDED) and refined:
            self._take_level("finest", NEEDED if singular else WELCOME)

    def _take_ladder(self, point: ExpansionPoint, order: int, ladders: Sequence[Sequence[int]], needed: bool) -> bool:
        """Three sizes for each order up to this one."""
        planned = replace(self.plan, auxiliary=AuxiliarySolves(tuple(self.chosen))).sizes(point, order)
        top = well_spread(planned)
        if len(top) == 3 and top[0] >= ladders[1][0]:
            return True
        for ladder in ladders:
            sizes = well_spread([*planned, *ladder])
            series = [one for N in sizes for one in self.plan.clusters(N, order, point)]
            if self._take(series, WELCOME) or (
                ladder is ladders[-1] and needed and self._take(series, NEEDED, "supercell")
            ):
                return True
        return False

    def _take_level(self, level: Level, allowance: tuple[float, float]) -> bool:
        data, step = self.data, _STEPS[level]
        part = "discretization" if level == "refined" else None
        least = self._probes(level, with_defects=False)
        try:
            with collected_warnings():  # they would only repeat those of the study's own mesh
                mesh = data.level_meshes.get(level) or mesh_at_level(data.study, data.study.mesh, data.mesh, step)
        except InputError as error:
            self.declined |= {part: f"a finer mesh cannot be had ({error})"} if part else {}
            return False
        if mesh is None or self._hopeless(mesh, allowance, part):
            return False
        if level not in self.media:
            medium = Medium.of(data.study, mesh)
            tolerance = 0 if data.study.accuracy else _TOLERANCE[self.plan.d][data.mesh.degree > 2]
            table = np.where(medium.pores[:, None, None, None], medium.table / _WEAKER**step, medium.table)
            self.media[level] = replace(medium, table=table, least_tolerance=tolerance, probed=True)
        if self._take(self._probes(level, self._random), allowance, part) or self._take(least, allowance):
            data.level_meshes[level] = mesh
            return True
        del self.media[level]
        return False

    def _hopeless(self, mesh: CellMesh, allowance: tuple[float, float], part: str | None) -> bool:
        """Known from the number of voxels alone, which spares making a large image larger."""
        if not isinstance(mesh, VoxelMesh):
            return False
        once = estimated_seconds(self._probes("reference", with_defects=False), self.data, self.media)
        return not self._within(once * mesh.master_count / self.data.mesh.master_count, allowance, part)

    def _probes(self, level: Level, with_defects: bool) -> list[TaskSet]:
        """What is compared between this level and the study's own."""
        plan = self.plan
        own: list[TaskSet] = [plan.periodic()] if plan.has_periodic else []
        own += plan.supercells()
        if with_defects:
            own += plan.pure_states()
            own += self._small_supercells() if plan.d > 1 else ()
        return distinct([*own, *(replace(one, point=one.point._replace(level=level)) for one in own)])

    def _small_supercells(self) -> Iterator[TaskSet]:
        plan, study = self.plan, self.data.study
        order = max(2, study.expansion.highest_order if study.expansion else 0)
        for point in plan.ends if study.eta else plan.ends[:1]:
            yield from plan.clusters(PROBE_N, order, point)
        if study.monte_carlo:
            (N, count), etas = _REALIZATIONS[plan.d], sorted(set(study.eta))
            for place in np.linspace(0, len(etas) - 1, _MOST_ETAS).round().astype(int):
                yield Samples(
                    N=N, d=plan.d, weights=plan.weights, eta=etas[place], seed=study.monte_carlo.seed, count=count
                )

    def _take(self, series: Sequence[TaskSet], allowance: tuple[float, float], part: str | None = None) -> bool:
        if affordable := self._affords(series, allowance, part):
            self.chosen += series
        return affordable

    def _affords(self, series: Sequence[TaskSet], allowance: tuple[float, float], part: str | None = None) -> bool:
        """`part` is that of the error which is not estimated otherwise."""
        planned = [*self.plan.asked(), *self.chosen]
        before, after = (
            estimated_seconds(distinct(one), self.data, self.media) for one in (planned, [*planned, *series])
        )
        if before == math.inf:  # the study needs more than this node
            before, after = 0, estimated_seconds(series, self.data, self.media)
        return self._within(after - before, allowance, part)

    def _within(self, seconds: float, allowance: tuple[float, float], part: str | None) -> bool:
        if seconds < math.inf and seconds <= max(allowance[0], allowance[1] * self._study_seconds):
            return True
        if part and seconds == math.inf:
            self.declined[part] = "that would need more memory than is at hand"
        elif part:
            cure = "; mesh.estimate_error = true spends it" if part == "discretization" else ""
            self.declined[part] = f"that would take about {format_seconds(seconds)} more{cure}"
        return False

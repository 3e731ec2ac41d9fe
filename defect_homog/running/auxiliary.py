"""Choose the auxiliary solves: those that a run adds to its study in order to estimate the errors.

They are clusters on further supercell sizes, for the finite-size and truncation errors, and small supercells on other
refinement levels, for the mesh error. Each is added if its estimated cost is within an allowance. The choice depends
on the study and the engines' cost models alone, and not on the clock, the ranks or the free memory, so that shards and
restarts agree on it. Only a run that is no shard, and would otherwise be refused, chooses again for the memory it has.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from defect_homog.base.errors import InputError
from defect_homog.base.machine import Memory, format_bytes
from defect_homog.base.warning_log import collected_warnings
from defect_homog.engines.medium import Medium
from defect_homog.meshing.build import may_be_singular, mesh_at_level
from defect_homog.meshing.cell_mesh import CellMesh
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.methods.coherent import COHERENT_SIZES, CURVE_ETAS
from defect_homog.methods.convergence import well_spread
from defect_homog.methods.task_sets import ExpansionPoint, Level, Samples, TaskSet
from defect_homog.results.run_data import RunData
from defect_homog.running.compatibility import EXECUTION_KEYS, TARGET_KEYS, differences
from defect_homog.running.load_solves import load_task_sets
from defect_homog.study.allocation import LIBRARY_BYTES, Node, Resources, allocate, format_seconds
from defect_homog.study.auxiliary import AuxiliarySolves
from defect_homog.study.plan import MESH_COMPARISON_N, Plan, distinct

#: (seconds, multiple): a group of solves may take these seconds or this multiple of the study's time, whichever is
#: more.
type Allowance = tuple[float, float]
#: Without a needed solve, a part of the error is unknown. An optional one only makes the estimate sharper.
NEEDED, OPTIONAL, _UNLIMITED = (30.0, 3.0), (3.0, 0.5), (math.inf, 0.0)
#: The allowance for a third mesh level, which shows the rate of convergence at corners.
_RATE = (5.0, 3.0)
#: The allowance for solving on halved voxels, where their residual would serve too.
_HALVED_VOXELS = (1.0, 0.0)
#: The allowance for computing the coherent cell over all eta, if the answers already use it.
_CURVE = (10.0, 1.0)
#: Memory sizes in bytes. The auxiliary solves must fit in the smallest of these that the study itself fits in.
_MEMORY_CLASSES = [4e9 * 2**doublings for doublings in range(13)]

#: By order and dimension: sets of three sizes from which to extrapolate in N, the most accurate first.
_SIZES: dict[int, dict[int, Sequence[Sequence[int]]]] = {
    2: {2: ((4, 8, 16), (3, 4, 6), (2, 3, 4)), 3: ((4, 6, 8), (3, 4, 6), (2, 3, 4))},
    3: {2: ((4, 6, 8), (3, 4, 6)), 3: ((3, 4, 5), (2, 3, 4))},
}
#: The most cells of a supercell whose size is reached by doubling N.
_MAX_DOUBLED_CELLS = 2**16
#: By dimension, the size N and the number of the realizations on which meshes are compared; and for how many eta.
_REALIZATIONS, _MAX_ETAS = {2: (4, 4), 3: (3, 2)}, 5
#: By dimension, the tolerance that suffices on another level: up to degree 2, and beyond. It only has to be well below
#: the error of the study's mesh.
_LEVEL_TOLERANCE = {1: (0.0, 0.0), 2: (1e-7, 1e-8), 3: (1e-5, 1e-6)}
_REFINEMENTS: dict[Level, int] = {"coarsest": -2, "coarser": -1, "residual": 0, "refined": 1, "finest": 2}
#: From this degree on, the two lower degrees suffice to estimate the error on smooth shapes.
SELF_SUFFICIENT_DEGREE = 4


def add_auxiliary_solves(
    data: RunData,
    media: dict[Level, Medium],
    earlier: RunData | None = None,
    coherent: Mapping[float, int] | None = None,
) -> None:
    """Give `data` its auxiliary solves and the meshes of their levels, and `media` the media on those meshes.

    A run that resumes an earlier one with the same study keeps the stored choice. `coherent` gives the sizes of the
    coherent cell by eta, which the adaptive loop chooses.
    """
    if not data.study.checked or data.study.packing:  # a packing's plan holds all that its errors need
        return
    data.facts = replace(data.facts, singular=may_be_singular(data.study, data.study.mesh))
    if earlier and earlier.auxiliary and not any(differences(earlier.study, data.study, EXECUTION_KEYS | TARGET_KEYS)):
        data.auxiliary = earlier.auxiliary
        media |= {level: _level_medium(data, level, mesh) for level, mesh in data.level_meshes.items()}
    else:
        data.auxiliary = _SolveChooser(data, media).choose(coherent or {})


def uses_lower_degrees(data: RunData) -> bool:
    """Whether the mesh error comes from lower degrees alone, so that the answer is that of the costliest solves."""
    study = data.study
    is_open = study.accuracy is not None and study.mesh.estimate_error is None
    return is_open and data.mesh.degree >= SELF_SUFFICIENT_DEGREE and not (data.facts.singular or study.loads)


def fit_auxiliary_solves(data: RunData, media: dict[Level, Medium], resources: Resources) -> None:
    """If the auxiliary solves do not fit in the job's memory, choose those that do; but not in a shard."""
    if data.auxiliary is None or data.shard:
        return
    unfinished = [one for one in data.plan.task_sets() if data.store.whole(one) is None]
    try:
        allocate(unfinished, media, data.study.solver, resources)
    except InputError:
        memory = min(node.memory_for(node.ranks) for node in resources.nodes) + LIBRARY_BYTES
        data.auxiliary = _SolveChooser(data, media, [memory]).choose(data.plan.coherent_sizes)
        levels = {one.point.level for one in data.auxiliary.task_sets}
        data.level_meshes = {level: mesh for level, mesh in data.level_meshes.items() if level in levels}


def with_coherent_curve(data: RunData, media: dict[Level, Medium]) -> AuxiliarySolves | None:
    """The run's auxiliary solves and those of the coherent cell's curve in eta; None if that costs too much."""
    assert data.auxiliary is not None
    plan, (first, second, *_) = data.plan, COHERENT_SIZES[data.mesh.dimension]
    sizes = dict.fromkeys(CURVE_ETAS, first) | dict.fromkeys(CURVE_ETAS[:: len(CURVE_ETAS) // 2], second)
    curve = _coherent_task_sets(data, media, sizes)
    before, after = (estimated_seconds(distinct([*plan.task_sets(), *more]), data, media) for more in ([], curve))
    seconds, share = _CURVE if plan.coherent_sizes else OPTIONAL
    if not after - before <= max(seconds, share * before):
        return None
    return replace(data.auxiliary, task_sets=tuple(distinct([*data.auxiliary.task_sets, *curve])))


def _coherent_task_sets(data: RunData, media: dict[Level, Medium], sizes: Mapping[float, int]) -> list[TaskSet]:
    levels = [level for level in data.level_meshes if level in media and level != "residual"]
    return [one for eta, N in sizes.items() for one in data.plan.coherent(eta, N, levels)]


def estimated_seconds(
    task_sets: Sequence[TaskSet], data: RunData, media: dict[Level, Medium], memory: float = _MEMORY_CLASSES[-1]
) -> float:
    """The time on one core with this much memory; infinite for what does not fit."""
    with contextlib.suppress(InputError):
        allocations = allocate(task_sets, media, data.study.solver, Resources((Node(1, Memory(memory, memory)),)))
        return sum(one.cost.seconds(one.task_set.count) for one in allocations)
    return math.inf


def _level_medium(data: RunData, level: Level, mesh: CellMesh) -> Medium:
    medium = Medium.of(data.study, mesh)
    tolerance = 0 if data.study.accuracy else _LEVEL_TOLERANCE[mesh.dimension][data.mesh.degree > 2]
    return replace(medium, least_tolerance=tolerance, is_mesh_level=True, subtracts_residual=level == "residual")


class _SolveChooser:
    """Collects auxiliary solves one group at a time, the most useful first."""

    def __init__(self, data: RunData, media: dict[Level, Medium], memories: Sequence[float] = _MEMORY_CLASSES) -> None:
        self._memories = memories
        self._data, self._media, study = data, media, data.study
        self._asked = replace(data.plan, auxiliary=None).asked()
        self._chosen: list[TaskSet] = []
        self._declined: dict[str, str] = {}
        self._is_random = bool(
            study.expansion or study.monte_carlo or study.scatter or (study.accuracy and study.defects and study.eta)
        )
        self._memory, self._seconds = self._least_memory(self._asked)  #: the seconds are those of all solves so far
        self._study_seconds = self._seconds

    def choose(self, coherent: Mapping[float, int]) -> AuxiliarySolves:
        if self._study_seconds == math.inf:  # the study is beyond a limit, and is about to be refused
            return AuxiliarySolves()
        plan = self._plan
        etas = list(filter(plan.is_random, plan.study.eta))
        largest = 0
        if plan.study.scatter:
            coherent = self._sizes_for_scatter(etas) | dict(coherent)
        elif self._is_random:
            largest = self._add_sizes(series_answers=not etas or any(eta not in coherent for eta in etas))
        if self._data.study.mesh.estimate_error is not False:
            self._add_levels()
        self._chosen += _coherent_task_sets(self._data, self._media, coherent)
        if not plan.study.accuracy and plan.study.monte_carlo and len(plan.weights) > 1 and plan.has_coherent_cell:
            # With several kinds, the series in eta is one-sided, and knows little of Monte Carlo's supercell.
            sizes = dict.fromkeys(etas, COHERENT_SIZES[plan.d][1])
            self._add(_coherent_task_sets(self._data, self._media, sizes), OPTIONAL)
        self._chosen += load_task_sets(self._data, self._media, self._seconds_for_loads)
        return AuxiliarySolves(tuple(distinct(self._chosen)), largest, self._declined)

    @property
    def _plan(self) -> Plan:
        return replace(self._data.plan, auxiliary=AuxiliarySolves(tuple(self._chosen)))

    def _sizes_for_scatter(self, etas: Sequence[float]) -> dict[float, int]:
        """Add the solves for a material with scatter, and return the coherent cell's size N by eta.

        Scatter has no series in eta. If the coherent cell does not fit, each state's periodic tensor is computed
        instead.
        """
        plan = self._plan
        sizes = dict.fromkeys(etas, COHERENT_SIZES[plan.d][1]) if plan.has_coherent_cell else {}
        if self._least_memory(_coherent_task_sets(self._data, self._media, sizes))[1] == math.inf:
            sizes = {}
        if not sizes or plan.study.monte_carlo:
            self._add(plan.pure_states(), _UNLIMITED)
        self._add(_coherent_task_sets(self._data, self._media, sizes), _UNLIMITED)
        return sizes

    def _add_sizes(self, series_answers: bool) -> int:
        """Add clusters at further N, of higher order and about eta = 1. Returns the N up to which sizes may be doubled.

        N is doubled only if `series_answers`, which says that the series in eta gives some of the results.
        """
        plan, request = self._plan, self._data.study.expansion
        if not self._add(plan.pure_states(), NEEDED, "truncation") or plan.d == 1:
            return 0  # in one dimension, the pure states give the exact answer
        perfect, *swapped = plan.expansion_points
        if not self._add_three_sizes(perfect, 2, needed=True):
            return 0
        two_sided, third_order = bool(request and request.two_sided), bool(request and request.highest_order == 3)
        if plan.study.eta and series_answers:
            has_both = bool(swapped) and self._add_three_sizes(swapped[0], 2, needed=two_sided)
            if two_sided or third_order or not has_both:
                for point in plan.expansion_points[: 1 + has_both]:
                    self._add_three_sizes(point, 3, needed=False)
        if third_order:
            self._add_three_sizes(perfect, 3, needed=True)
        largest = max(self._plan.sizes(perfect, 2))
        while series_answers and (2 * largest) ** plan.d <= _MAX_DOUBLED_CELLS:
            if not self._allows(self._added_seconds(plan.clusters(2 * largest, 2, perfect)), OPTIONAL):
                break
            largest *= 2
        return largest

    def _add_three_sizes(self, point: ExpansionPoint, order: int, needed: bool) -> bool:
        """Add clusters up to this order until there are three sizes, and return whether that was affordable."""
        plan = self._plan
        planned, options = plan.sizes(point, order), _SIZES[order][plan.d]
        if len(spread := well_spread(planned)) == 3 and spread[0] >= options[1][0]:
            return True
        for sizes in options:
            task_sets = [one for N in well_spread([*planned, *sizes]) for one in plan.clusters(N, order, point)]
            if self._add(task_sets, OPTIONAL):
                return True
        return needed and self._add(task_sets, NEEDED, "supercell")

    def _add_levels(self) -> None:
        """Add the next finer mesh, and a third. A coarser one is cheap, but overstates the rate at a singularity."""
        if uses_lower_degrees(self._data):
            self._add_level("coarser", _UNLIMITED, "discretization")
            self._add_level("coarsest", _UNLIMITED)
            return
        study, mesh, singular = self._data.study, self._data.mesh, self._data.facts.singular
        allowance = _UNLIMITED if study.mesh.estimate_error else NEEDED
        if isinstance(mesh, VoxelMesh) and mesh.degree == 1:
            # The residual gives no fields and no coherent cell, and it does not show the rate of convergence.
            prefers_solves = study.mesh.estimate_error or study.loads or self._is_random
            is_solved = self._add_level("refined", allowance if prefers_solves else _HALVED_VOXELS)
            if not is_solved and self._add_level("residual", NEEDED, "discretization"):
                return
        refined = self._add_level("refined", allowance, "discretization")
        if refined and singular and self._add_level("finest", OPTIONAL):
            return
        if not self._add_level("coarser", NEEDED) and refined:
            self._add_level("finest", _RATE if singular else OPTIONAL)

    def _add_level(self, level: Level, allowance: Allowance, part: str | None = None) -> bool:
        data = self._data
        if any(one.point.level == level for one in self._chosen):
            return True
        try:
            with collected_warnings():  # they would only repeat those of the study's own mesh
                mesh = data.level_meshes.get(level) or mesh_at_level(
                    data.study, data.study.mesh, data.mesh, _REFINEMENTS[level]
                )
        except InputError as error:
            self._declined |= {part: f"a finer mesh cannot be had ({error})"} if part else {}
            return False
        if mesh is None:
            return False
        if isinstance(mesh, VoxelMesh):  # judge by the number of voxels first, which spares enlarging a large image
            seconds = estimated_seconds(self._comparison_task_sets("reference", with_defects=False), data, self._media)
            if not self._allows(seconds * mesh.master_count / data.mesh.master_count, allowance, part):
                return False
        if level not in self._media:
            self._media[level] = _level_medium(data, level, mesh)
        with_clusters, without_clusters = (
            self._comparison_task_sets(level, self._is_random),
            self._comparison_task_sets(level, with_defects=False),
        )
        if self._add(with_clusters, allowance, part) or self._add(without_clusters, allowance):
            data.level_meshes[level] = mesh
            return True
        del self._media[level]
        return False

    def _comparison_task_sets(self, level: Level, with_defects: bool) -> list[TaskSet]:
        """The task sets that compare a mesh level with the study's own mesh, on each of the two meshes."""
        plan = self._plan
        own: list[TaskSet] = [*[plan.periodic()] * plan.has_periodic, *plan.supercells()]
        if with_defects:
            own += plan.pure_states() if plan.d == 1 or not plan.study.scatter else []
            own += self._small_supercells() if plan.d > 1 else []
        return distinct([*own, *(replace(one, point=one.point._replace(level=level)) for one in own)])

    def _small_supercells(self) -> Iterator[TaskSet]:
        plan, study = self._plan, self._data.study
        order = max(2, study.expansion.highest_order if study.expansion else 0)
        for point in plan.expansion_points if study.eta else plan.expansion_points[:1]:
            yield from () if study.scatter else plan.clusters(MESH_COMPARISON_N, order, point)
        if study.monte_carlo:
            (N, count), etas, seed = _REALIZATIONS[plan.d], sorted(set(study.eta)), study.monte_carlo.seed
            for index in np.linspace(0, len(etas) - 1, _MAX_ETAS).round().astype(int):
                yield Samples(N=N, seed=seed, count=count, **plan.cells_at(etas[index]))

    def _add(self, task_sets: Sequence[TaskSet], allowance: Allowance, part: str | None = None) -> bool:
        """Add these solves if the allowance covers them, and return whether it does."""
        if allowance == _UNLIMITED:
            self._memory, _ = self._least_memory([*self._asked, *self._chosen, *task_sets])
        if allowed := self._allows(seconds := self._added_seconds(task_sets), allowance, part):
            self._chosen += task_sets
            self._seconds += seconds
        return allowed

    def _added_seconds(self, task_sets: Sequence[TaskSet]) -> float:
        every = distinct([*self._asked, *self._chosen, *task_sets])
        return estimated_seconds(every, self._data, self._media, self._memory) - self._seconds

    def _seconds_for_loads(self, task_sets: Sequence[TaskSet]) -> float:
        """Without the set-up of the cell, which they share with the solves so far."""
        every = distinct([*self._asked, *self._chosen])
        after, before = (
            estimated_seconds([*every, *more], self._data, self._media, self._memory)
            for more in (distinct(task_sets), [])
        )
        return after - before

    def _allows(self, seconds: float, allowance: Allowance, part: str | None = None) -> bool:
        """Whether the allowance covers these seconds. If not, the reason is kept as that for not estimating `part`."""
        if seconds < math.inf and seconds <= max(allowance[0], allowance[1] * self._study_seconds):
            return True
        if part:
            cost = (
                f"take about {format_seconds(seconds)} more"
                if seconds < math.inf
                else f"need more than {format_bytes(self._memory)} of memory"
            )
            can_insist = part == "discretization" and allowance != _UNLIMITED
            self._declined[part] = f"that would {cost}" + "; mesh.estimate_error = true spends it" * can_insist
        return False

    def _least_memory(self, task_sets: Sequence[TaskSet]) -> tuple[float, float]:
        """The first of the memory classes in which these solves fit, and their seconds there."""
        for memory in self._memories:
            if (seconds := estimated_seconds(distinct(task_sets), self._data, self._media, memory)) < math.inf:
                break
        return memory, seconds

"""The settings that `accuracy` tries first, and those that may follow once their errors are known.

Each function proposes changes of dotted keys, the boldest first. None of them touches a key that the user set.
"""

import math
from collections.abc import Iterator
from typing import Any

from defect_homog.estimates.analysis import ErrorAnalysis
from defect_homog.estimates.answers import Answer, answers, candidates
from defect_homog.meshing.build import may_be_singular
from defect_homog.meshing.voxel_mesh import VoxelMesh
from defect_homog.results.run_data import RunData
from defect_homog.study.allocation import MAX_CELLS_THIRD_ORDER
from defect_homog.study.schema import Study
from defect_homog.study.validation import validated

type Changes = dict[str, Any]

#: Shares of the error that is allowed: the solver's tolerance; the mesh; and Monte Carlo's supercell, of what is left.
_SOLVER_SHARE, _MESH_SHARE, _SIZE_SHARE = 1 / 50, 0.4, 0.15
#: Samples cost the inverse square of the room that the mesh leaves them, so in 2D a finer mesh pays before them.
_SAMPLED_MESH_SHARE = 0.15
#: A step aims at this fraction of what would just do, since predictions are rough.
_AIM = 0.7
_TOP_UP = 0.85
#: A part is not worth reducing below this fraction of another that cannot be reduced.
_POINTLESS = 0.2
_MAX_DEGREE, _MAX_GRADING, _MAX_RESOLUTION = 5, 1e6, 1000
#: By dimension: the first mesh's resolution, the first sizes, and Monte Carlo's first size.
_FIRST_RESOLUTION, _FIRST_SIZES, _FIRST_SIDE = {1: 8, 2: 4, 3: 3}, {2: (4, 6, 9), 3: (3, 4, 5)}, {2: 16, 3: 6}
_FIRST_SAMPLES = 40
#: By dimension, the accuracy that quadratic elements on the first mesh seldom reach.
_CUBIC_BELOW = {1: 0, 2: 3e-4, 3: 2e-3}
#: Roughly what one more degree gains on smooth shapes, and the exponent at which grading gains at corners.
_GAIN_PER_DEGREE, _GRADING_EXPONENT = 20, 1.0


def first_round(request: Study, d: int | None = None) -> Study:
    """The first pilot. The dimension of a cell from a file is known only once that is read."""
    assert request.accuracy is not None
    d = d or request.cell.known_dimension
    changes: Changes = {"solver.tolerance": _rounded(request.accuracy * _SOLVER_SHARE), "mesh.estimate_error": True}
    if request.cell.background is not None and d is not None:
        changes |= {"mesh.resolution": _FIRST_RESOLUTION[d], "mesh.degree": 2 + (request.accuracy < _CUBIC_BELOW[d])}
        corners = d == 2 and may_be_singular(request, changed(request, changes, request).mesh)
        changes["mesh.grading"] = 10.0 if corners else 1.0
    if d is not None and request.defects and request.eta and (d > 1 or request.expansion):
        changes |= {"expansion.N": _FIRST_SIZES[max(d, 2)], "expansion.two_sided": len(request.defects) == 1}
    elif request.expansion:
        changes["expansion.N"] = _FIRST_SIZES[3]
    return changed(request.model_copy(update={"monte_carlo": None}), changes, request)


def changed(study: Study, changes: Changes, request: Study) -> Study:
    """The study with these changes, but for the keys that are set in `request`."""
    tables: dict[str, Any] = {}
    for key, value in changes.items():
        name, field = key.split(".")
        now, given = (getattr(one, name) for one in (study, request))
        table = tables.setdefault(name, dict(now or given or {}))
        if given is None or field not in given.model_fields_set or getattr(given, field) is None:
            table[field] = value
    return validated(Study, dict(study) | tables)


def next_steps(analysis: ErrorAnalysis) -> Iterator[Changes]:
    """For the answer that is farthest from its accuracy. The mesh comes first, since a new one undoes all else."""
    data = analysis.data
    worst = max((one for one in answers(analysis) if not one.met), key=lambda one: one.error / (one.allowed or 1e-300))
    parts = _parts(data, worst)
    mesh, solver = parts.pop("discretization", 0), parts.pop("solver")
    rest = sum(parts.values())
    if data.study.solver.tolerance > 2 * _SOLVER_SHARE * (data.study.accuracy or 0):
        yield {"solver.tolerance": _rounded((data.study.accuracy or 0) * _SOLVER_SHARE)}
    sampled = data.study.monte_carlo is not None
    if mesh > max(_MESH_SHARE * worst.allowed, _POINTLESS * rest * sampled) or mesh + solver > worst.allowed > rest:
        yield from _finer_meshes(data, mesh / (_MESH_SHARE * worst.allowed or mesh), worst.tensor.slow_mesh)
    room = max(worst.allowed - mesh - solver, _POINTLESS * worst.allowed, _POINTLESS * (mesh + solver))
    if (rest > room or worst.tensor.not_estimated or not worst.sound) and data.study.expansion:
        series, *runs = candidates(analysis, worst.eta)
        if not runs:
            yield from _longer_series(data, _parts(data, series), room)
        if not runs and _SAMPLED_MESH_SHARE * worst.allowed < mesh < worst.allowed and data.mesh.dimension < 3:
            yield from _finer_meshes(data, mesh / (_SAMPLED_MESH_SHARE * worst.allowed), worst.tensor.slow_mesh)
        yield from _more_sampling(data, max(runs, key=lambda one: one.run.N if one.run else 0, default=None), room)
    if mesh > _POINTLESS * worst.error and worst.error > worst.allowed:
        yield from _finer_meshes(data, 1 / _POINTLESS, worst.tensor.slow_mesh)


def first_sampling(d: int) -> Changes:
    side = _FIRST_SIDE[max(d, 2)]
    return {"monte_carlo.N": side, "monte_carlo.samples": _FIRST_SAMPLES, "monte_carlo.control_variates": True}


def _parts(data: RunData, answer: Answer) -> dict[str, float]:
    return {name: float(data.shown(error).max()) for name, error in answer.tensor.parts.items()}


def _finer_meshes(data: RunData, gain: float, slow: bool) -> Iterator[Changes]:
    """Towards an error that is `gain` times smaller."""
    mesh, settings = data.mesh, data.study.mesh
    if isinstance(mesh, VoxelMesh):
        yield {"mesh.resolution": 2 * max(mesh.shape)}
    elif settings.resolution is not None and data.facts.singular:
        bold = min(max(gain / _AIM, 3) ** (1 / _GRADING_EXPONENT), 1000 if slow or mesh.dimension == 2 else 10)
        for factor in (bold, 3):
            grading = {"mesh.grading": min(_rounded(settings.grading * factor), _MAX_GRADING)}
            yield grading | {"mesh.degree": min(mesh.degree + 1, _MAX_DEGREE)}
        yield grading
    steps = 1 + (gain / _AIM > _GAIN_PER_DEGREE and mesh.dimension < 3)
    yield from ({"mesh.degree": min(mesh.degree + step, _MAX_DEGREE)} for step in range(steps, 0, -1))
    # Where a higher degree is allowed and only costs too much, smaller elements would gain less for the same.
    fixed = mesh.degree == _MAX_DEGREE or (data.adaptive and "degree" in data.adaptive.request.get("mesh", {}))
    if fixed and settings.resolution is not None and not isinstance(mesh, VoxelMesh):
        factor = min(max((gain / _AIM) ** (1 / (2 * mesh.degree)), 1.4), 3)
        yield from (
            {"mesh.resolution": min(math.ceil(settings.resolution * one), _MAX_RESOLUTION)} for one in (factor, 1.3)
        )


def _longer_series(data: RunData, parts: dict[str, float], room: float) -> Iterator[Changes]:
    """A higher order, and then larger sizes for as long as those are what it lacks."""
    request, d = data.study.expansion, data.mesh.dimension
    assert request is not None
    has_triples = len(data.plan.sizes(data.plan.ends[-1], 3)) >= 3
    if not has_triples and request.boundary == "periodic":
        yield {"expansion.order": 3}
    if parts.get("supercell", math.inf) > _POINTLESS * room and parts.get("truncation", 0) < max(
        room, parts.get("supercell", 0)
    ):
        sizes = sorted(request.N)[-2:]
        larger = (*sizes, math.ceil(sizes[-1] * (1.45 if d == 2 else 1.25)))
        if larger[-1] ** d <= MAX_CELLS_THIRD_ORDER and request.boundary == "periodic":
            yield {"expansion.N": larger, "expansion.order": 3}


def _more_sampling(data: RunData, answer: Answer | None, room: float) -> Iterator[Changes]:
    """The supercell's bias falls as N^-d, and the sampling error with the root of the number of cells drawn."""
    d = data.mesh.dimension
    if answer is None or answer.run is None:
        yield first_sampling(d)
        return
    run, parts = answer.run, _parts(data, answer)
    bias, noise = parts.get("supercell", 0), parts.get("sampling", room)
    wanted = max(bias / (_SIZE_SHARE * room), 1 if answer.sound else 2**d) ** (1 / d)
    if bias < 2 * _SIZE_SHARE * room and answer.sound:
        wanted = 1  # so that the samples so far stay of use
    more_cells = (noise / (room - bias / wanted**d)) ** 2
    # Few samples overstate their error. A new size starts low, and is topped up once it has shown its own.
    more_cells = max(more_cells, 1) / _TOP_UP if wanted == 1 else more_cells * _AIM
    for boldness in (1, 0.8, 0.6, 0.4, 0.2):
        N = math.ceil(run.N * wanted**boldness)
        samples = math.ceil(run.samples * more_cells**boldness * (run.N / N) ** d)
        yield {"monte_carlo.N": N, "monte_carlo.samples": max(samples, _FIRST_SAMPLES)}


def _rounded(value: float) -> float:
    """So that a printed study reads well."""
    return float(f"{value:.2g}")

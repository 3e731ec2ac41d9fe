"""The volume fractions of the phases, and the classical bounds and estimates that follow from those alone."""

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.material.composite import kind_weights, law_of, mean_by_kind, phase_index, states_of
from defect_homog.material.scatter import variables_of
from defect_homog.material.shapes import Ball
from defect_homog.meshing.packed import exact_phase_volumes
from defect_homog.methods.realizations import state_probabilities
from defect_homog.methods.task_sets import LEVELS
from defect_homog.physics.phases import is_pore, varies
from defect_homog.results.run_data import RunData


def phase_fractions(data: RunData) -> Floats:
    """(1 + kinds, phases), in the order of `mesh.phase_names`, on the mesh that follows the shapes best."""
    if data.study.packing:
        return exact_phase_volumes(data.study)
    meshes = {"reference": data.mesh, **(data.level_meshes if data.study.cell.background else {})}
    return mean_by_kind(data.study, next(meshes[level] for level in LEVELS[::-1] if level in meshes).phase_volumes)


def fractions_at(data: RunData, eta: float) -> Floats:
    """(phases,): the overall volume fractions at this defect rate."""
    by_state = phase_fractions(data)
    return state_probabilities(eta, kind_weights(data.study)) @ by_state if data.study.defects else by_state[0]


def classical(data: RunData, eta: float) -> dict[str, Floats]:
    """The bounds and estimates that apply, such as Hashin-Shtrikman and Mori-Tanaka, as tensors by name."""
    study, d, fractions = data.study, data.mesh.dimension, fractions_at(data, eta)
    present = np.flatnonzero(fractions).tolist()
    phases = {name: study.phases[name] for name in (data.mesh.phase_names[index] for index in present)}
    states = states_of(study)[: None if eta else 1]
    if any(map(varies, phases.values())) or any(
        state.interfaces or state.cracks for state in states
    ):  # they assume perfect bonds
        return {}
    if any(one.path[0] == "phases" for one in variables_of(study)):
        return {}
    nothing = np.zeros((len(data.physics.axes(d)),) * 2)
    origin, is_oriented = np.zeros((1, d)), data.mesh.orientations is not None
    moduli = [
        nothing if is_pore(one) else law_of(study, name, origin, is_oriented).moduli[0] for name, one in phases.items()
    ]
    matrix = _matrix_of_balls(data)
    place = next((place for place, index in enumerate(present) if data.mesh.phase_names[index] == matrix), None)
    holes = [] if data.mesh.fills_cell else [data.mesh.unmeshed_volume]
    return data.physics.classical(np.array(moduli + [nothing] * len(holes)), np.r_[fractions[present], holes], d, place)


def _matrix_of_balls(data: RunData) -> str | None:
    """The matrix phase, if all states have the same one and hold nothing but discs or balls."""
    study, states = data.study, states_of(data.study)
    if study.cell.background is None or not all(isinstance(shape, Ball) for one in states for shape in one.shapes):
        return None
    backgrounds = {phase_index(study, state.background or "") for state in states}
    replaced = {phase_index(study, name) for defect in study.defects for name in defect.replace}
    return list(study.phases)[backgrounds.pop()] if len(backgrounds) == 1 and not backgrounds & replaced else None

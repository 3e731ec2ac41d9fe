"""The tensor of an infinite random packing, and its error, from the realizations of one defect rate.

Every tensor is first averaged over the material's symmetries. Three things then improve the mean of the meshed
realizations:

- Their tensors are regressed on those of their coarse images, and the regression is evaluated at the mean image of
  larger realizations. That removes most of the scatter, and most of the bias of a finite number of particles.
- A few are solved again at the next degree, and the mean change is added.
- Further images at the meshed realizations' size show how large that bias was, and so how much of it may be left.

The result is a weighted mean of meshed tensors, so it keeps any linear relation that these obey, such as Hill's.
"""

import math
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from defect_homog.base.arrays import Floats, Ints
from defect_homog.estimates import stored
from defect_homog.estimates.sampling import student
from defect_homog.estimates.tensor_estimate import TensorEstimate
from defect_homog.material.composite import law_of
from defect_homog.material.packing import particle_states
from defect_homog.methods.error_estimate import ZERO, ErrorEstimate, difference, entrywise, largest, root_sum_square
from defect_homog.methods.task_sets import ImagedPackings, MeshedPackings
from defect_homog.physics.kinematics import Kinematics
from defect_homog.physics.phases import is_pore
from defect_homog.physics.symmetry import symmetry_projector
from defect_homog.results.run_data import RunData
from defect_homog.study.packing_plan import PackingPlan

#: Each control variate needs this many meshed realizations, beyond the two that a mean and its error need.
_SAMPLES_PER_CONTROL = 3
#: A principal component of the images' tensors is a control variate if it has this share of the first one's spread.
_LEAST_COMPONENT = 0.1
#: A relative spread of the images below this is only the solver's noise.
_NOISE = 1e-7
#: Of the bias that the images show, at least this share is taken to be left in the result.
_LEAST_BIAS_LEFT = 0.25
#: The error of the higher degree, over its difference from the lower. One degree mostly gains a factor of 5 to 15.
_MESH_TAIL = 0.4
#: A kind of defect that fewer than the first number of meshed particles have is hardly sampled. Each such particle is
#: then taken to change the tensor by the second number, relative and per unit share of the particles.
_FEW_DEFECTS, _DEFECT_EFFECT = 3, 3.0


class _Samples(NamedTuple):
    particles: int  #: in each
    indices: Ints
    tensors: Floats  #: (n, loads, loads), averaged over the symmetries
    defects: Floats  #: (n,): the share of the particles that are defects


def packing_estimate(data: RunData, eta: float) -> TensorEstimate | None:
    """None at a rate that the study does not ask for, or until a realization is solved."""
    plan = data.plan
    assert isinstance(plan, PackingPlan)
    if data.study.defects and eta not in plan.etas:
        return None
    projector = _projector(data)

    def known(task_set: MeshedPackings | ImagedPackings) -> _Samples | None:
        indices, tensors = data.store.known(task_set)
        if not len(indices):
            return None
        averaged = np.tensordot(tensors, projector, ((1, 2), (2, 3)))
        return _Samples(task_set.N, indices, averaged, _defect_shares(plan.packing.seed, task_set, indices))

    meshed, refined = known(plan.meshed(eta)), known(plan.refined(eta))
    small, large = map(known, plan.imaged(eta))
    if meshed is None:
        return None
    value, parts = meshed.tensors.mean(axis=0), dict[str, ErrorEstimate | None].fromkeys(["supercell", "sampling"])
    if small and large and np.isin(meshed.indices, small.indices).all() and len(large.indices) > 1:
        fit = _Regression.of(meshed, small, large)
        value, parts["supercell"] = fit.value, fit.bias_left(small, large)
        rare = _of_rare_defects(plan.meshed(eta).probabilities, len(meshed.indices) * meshed.particles, value)
        parts["sampling"] = fit.sampling_error + rare if len(meshed.indices) > 1 else None
    change, mesh_error = _to_higher_degree(meshed, refined if data.study.mesh.estimate_error is not False else None)
    solver = entrywise(stored.solver_noise(data, value))
    return TensorEstimate.of(value + change, {"discretization": mesh_error, **parts, "solver": solver}, False)


def packing_method(data: RunData) -> str:
    packing = data.study.packing
    assert packing is not None
    return f"Monte Carlo over {packing.samples:,} random packings of {packing.count:,} particles, with control variates"


@dataclass(frozen=True, eq=False)
class _Regression:
    """Least squares for the meshed tensors, as linear functions of some control variates."""

    value: Floats  #: at the mean controls of the large realizations
    residuals: Floats  #: (meshed, loads, loads)
    deviations: Floats  #: (meshed, loads, loads), from the plain mean
    weights: Floats  #: (meshed,): `value` is the mean of the meshed tensors with these weights
    predicted: tuple[Floats, Floats]  #: (n, loads, loads), for the small and for the large images
    freedom: int  #: the residuals' degrees of freedom

    @classmethod
    def of(cls, meshed: _Samples, small: _Samples, large: _Samples) -> Self:
        n, own = len(meshed.indices), np.searchsorted(small.indices, meshed.indices)
        controls = np.split(_controls(small, large), [len(small.indices)])
        varying = np.flatnonzero(controls[0][own].std(axis=0) > _NOISE)[: max(n - 2, 0) // _SAMPLES_PER_CONTROL]
        of_small, of_large = (one[:, varying] - controls[0][own][:, varying].mean(axis=0) for one in controls)
        inverse, mean = np.linalg.pinv(of_small[own]), meshed.tensors.mean(axis=0)
        slopes = np.tensordot(inverse, meshed.tensors - mean, 1)
        predicted = mean + np.tensordot(of_small, slopes, 1), mean + np.tensordot(of_large, slopes, 1)
        weights, residuals = 1 / n + of_large.mean(axis=0) @ inverse, meshed.tensors - predicted[0][own]
        freedom = max(n - 1 - len(varying), 1)
        return cls(predicted[1].mean(axis=0), residuals, meshed.tensors - mean, weights, predicted, freedom)

    @property
    def sampling_error(self) -> ErrorEstimate:
        """The half-width of the confidence interval: that of the regression, and of the large images' mean."""
        of_fit = self.residuals * np.linalg.norm(self.weights) / math.sqrt(self.freedom) * student(self.freedom)
        of_images = _standard_errors(self.predicted[1]) * student(len(self.predicted[1]) - 1)
        return root_sum_square(np.concatenate([of_fit, of_images]))

    def bias_left(self, small: _Samples, large: _Samples) -> ErrorEstimate:
        """The bias falls as 1 / count. What is left is that of the large count, and the part that images miss.

        Images are taken to miss the same share of the bias as of the scatter.
        """
        both = (self.predicted, (small.tensors, large.tensors))
        shift = largest(*(difference(two.mean(axis=0) - one.mean(axis=0)) for one, two in both))
        shift += root_sum_square(np.concatenate([_standard_errors(one) for one in (small.tensors, large.tensors)]))
        unexplained = np.linalg.norm(self.residuals) / (np.linalg.norm(self.deviations) or 1)
        missed = np.clip(unexplained * math.sqrt((len(self.weights) - 1) / self.freedom), _LEAST_BIAS_LEFT, 1)
        return shift * float(missed + small.particles / (large.particles - small.particles))


def _controls(small: _Samples, large: _Samples) -> Floats:
    """(images, controls), the most useful first: the principal components of the images, and their share of defects."""
    mean = small.tensors.mean(axis=0)
    sizes = np.sqrt(np.abs(np.outer(np.diag(mean), np.diag(mean))))
    relative = ((np.concatenate([small.tensors, large.tensors]) - mean) / sizes).reshape(-1, mean.size)
    _, spreads, directions = np.linalg.svd(relative[: len(small.indices)], full_matrices=False)
    components = relative @ directions[spreads >= _LEAST_COMPONENT * spreads[0]].T
    return np.insert(components, 1, np.r_[small.defects, large.defects], axis=1)


def _defect_shares(seed: int, task_set: MeshedPackings | ImagedPackings, indices: Ints) -> Floats:
    if not 0 < task_set.eta < 1:
        return np.zeros(len(indices))
    return np.array([(particle_states(seed, task_set.N, one, task_set.probabilities) > 0).mean() for one in indices])


def _to_higher_degree(meshed: _Samples, refined: _Samples | None) -> tuple[Floats | float, ErrorEstimate | None]:
    """The mean change from the study's degree to the next, and the error that is left then."""
    if refined is None or not (both := np.isin(refined.indices, meshed.indices)).any():
        return 0.0, None
    changes = refined.tensors[both] - meshed.tensors[np.searchsorted(meshed.indices, refined.indices[both])]
    # Two standard errors, since Student's factor for two or three changes would far exceed the change itself.
    noise = root_sum_square(2 * _standard_errors(changes)) if len(changes) > 1 else difference(changes[0])
    return changes.mean(axis=0), difference(changes.mean(axis=0)) * _MESH_TAIL + noise


def _of_rare_defects(probabilities: Floats, particles: int, value: Floats) -> ErrorEstimate:
    rare = float(probabilities[probabilities * particles < _FEW_DEFECTS].sum())
    return difference(_DEFECT_EFFECT * rare * value) if rare else ZERO


def _projector(data: RunData) -> Floats:
    """The mean over the symmetries of the moduli and thermal strains of the solid phases that occur."""
    study, d, unit = data.study, data.mesh.dimension, data.facts.strain_unit
    names = compress(data.mesh.phase_names, data.mesh.phase_volumes.any(axis=0))
    laws = [law_of(study, name, np.zeros((1, d)), False) for name in names if not is_pore(study.phases[name])]
    moduli = np.pad([law.moduli[0] for law in laws], [(0, 0), (0, bool(unit)), (0, bool(unit))])
    for one, law in zip(moduli, laws, strict=True):
        if law.eigenstrain is not None:
            one[:-1, -1] = law.moduli[0] @ law.eigenstrain[0] / unit
    return symmetry_projector(Kinematics(np.pad(data.physics.strain(d), [(0, bool(unit)), (0, 0), (0, 0)])), moduli)


def _standard_errors(tensors: Floats) -> Floats:
    """Changes (n, loads, loads) whose root sum of squares is the standard error of the tensors' mean."""
    return (tensors - tensors.mean(axis=0)) / math.sqrt(len(tensors) * max(len(tensors) - 1, 1))

"""The error of the quadrature rules that discretize the distributions of [[scatter]], from rules of lower order."""

from dataclasses import dataclass

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.estimates import stored
from defect_homog.estimates.approximation import Approximation, scattered_layers
from defect_homog.material.scatter import nodes_of, variables_of
from defect_homog.methods.coherent import CoherentTerms
from defect_homog.methods.error_estimate import ZERO, ErrorEstimate, difference, entrywise, largest
from defect_homog.methods.monte_carlo import MonteCarlo
from defect_homog.methods.task_sets import Coherent, ExpansionPoint, Level
from defect_homog.results.run_data import RunData

#: The differences between successive orders are taken to go on as a geometric series, whose sum is multiplied by this.
_SAFETY_FACTOR = 3
#: The error is between the first two of these multiples of the last difference. With one difference it is the third.
_LEAST_TAIL, _MOST_TAIL, _UNKNOWN_TAIL = 1.0, 3.0, 1.5
#: Two orders may happen to agree, so their difference counts as at least this fraction of the difference before.
_LEAST_RATIO = 0.05
#: Where the coherent cell fails, a supercell's bias is scaled as N^-d from that at N = 1, and multiplied by this.
_BIAS_FACTOR = 2


@dataclass(frozen=True, eq=False)
class RuleError:
    """The error of the quadrature rule for one scattered key."""

    error: ErrorEstimate
    ratio: float  #: the factor by which one more order is expected to reduce the error


def quadrature_error(data: RunData, eta: float) -> ErrorEstimate | None:
    """The quadrature error of A*(eta). Between the eta at which rules were compared, it is the largest at any."""
    known = {one.eta for one in data.plan.task_sets() if isinstance(one, Coherent) and one.rule}
    is_between = eta not in known and min(known, default=1) < eta < max(known, default=0)
    found = [rule_errors(data, one) for one in (sorted(known) if is_between else [eta])]
    if any(errors is None for errors in found):
        return None
    return largest(*(sum((one.error for one in errors.values()), ZERO) for errors in found if errors is not None))


def rule_errors(data: RunData, eta: float) -> dict[int, RuleError] | None:
    """The error of each rule that is not exact, by the index of its [[scatter]] table. None if any is unknown."""
    comparisons = nodes_of(data.study).comparisons
    values = _by_rule(data, eta) if comparisons else []
    if values is None:
        return None
    steps: dict[int, list[Floats]] = {}
    for variable, higher, lower in comparisons:
        steps.setdefault(variable, []).append(values[higher] - values[lower])
    return {variable: from_steps(own, stored.solver_noise(data, values[0][0])) for variable, own in steps.items()}


def from_steps(steps: list[Floats], noise: Floats) -> RuleError:
    """A rule's error, from the differences (tensors, loads, loads) between its order and the one or two below it."""
    last, *before = (largest(*map(difference, step)) for step in steps)
    if not before:
        return RuleError(last * _UNKNOWN_TAIL, 1 / _SAFETY_FACTOR**2)
    sizes = [float(np.abs(step).max()) for step in steps]
    ratio = float(np.clip(sizes[0] / (sizes[1] + 2 * noise.max()), _LEAST_RATIO, 0.9))
    tail = float(np.clip(_SAFETY_FACTOR * ratio / (1 - ratio), _LEAST_TAIL, _MOST_TAIL))
    return RuleError(largest(last, before[0] * _LEAST_RATIO) * tail, ratio)


def _by_rule(data: RunData, eta: float) -> list[Floats] | None:
    """For each rule, tensors (n, loads, loads) that depend on it as A*(eta) does.

    That is the exact value in 1D, or else the coherent cell with its pairs. Failing those, it is the arithmetic and the
    harmonic mean of the states' periodic tensors, which however do not change when a shape only moves.
    """
    plan, rules = data.plan, range(len(nodes_of(data.study).probabilities))
    if plan.d == 1:
        layers = [scattered_layers(data, "reference", plan.probabilities(eta, rule)) for rule in rules]
        return _if_all_known([None if one is None else one[None] for one in layers])
    terms = [data.store.whole(plan.coherent_by_rule(eta, rule)) for rule in rules]
    found = [None if one is None or not one.any() else CoherentTerms(*one) for one in terms]
    if coherent := _if_all_known([one and (one.coherent + one.pairs)[None] for one in found]):
        return coherent
    tensors = stored.state_tensors(data)
    if tensors is None or any("center" in one.path for one in variables_of(data.study)):
        return None
    both = np.stack([tensors, np.linalg.pinv(tensors)], axis=1)
    means = (np.tensordot(plan.probabilities(eta, rule), both, 1) for rule in rules)
    return [np.array([arithmetic, np.linalg.pinv(inverse)]) for arithmetic, inverse in means]


def _if_all_known(tensors: list[Floats | None]) -> list[Floats] | None:
    known = [one for one in tensors if one is not None]
    return known if len(known) == len(tensors) else None


def within_bounds(data: RunData, eta: float, run: MonteCarlo | None) -> Approximation | None:
    """A fallback for scatter where the coherent cell fails: a rough value, with the Reuss-Voigt range as its error.

    Its large error makes the adaptive loop turn to Monte Carlo.
    """
    periodic, states = stored.periodic_tensor(data), stored.state_tensors(data)
    if periodic is None or eta not in data.study.eta:
        return None
    value = periodic if run is None else (run.controlled or run).mean
    half_widths = np.sqrt(np.max([np.abs(np.diag(bound - value)) for bound in stored.bounds(data, eta)], axis=0))

    def on_level(level: Level) -> Floats | None:
        return stored.periodic_tensor(data, ExpansionPoint(level))

    def scaled_bias(N: int) -> Floats:
        assert states is not None
        return _BIAS_FACTOR * (np.tensordot(data.plan.probabilities(eta), states, 1) - value) / N**data.plan.d

    bias = None if states is None else scaled_bias
    method = "the bounds alone, for want of the coherent cell"
    return Approximation(value, entrywise(np.outer(half_widths, half_widths)), ZERO, method, on_level, bias, table="")

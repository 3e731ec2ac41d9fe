"""The results of Monte Carlo sampling: the tensors of random supercells, and their statistics entry by entry."""

from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.display import Displayed


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Monte Carlo mean with control variates.

    Attributes:
        mean: The tensor.
        stderr: The standard error of each entry; None from a single sample.

    Example:
        >>> mean = dh.sample(material, N=3, eta=0.2, samples=4, control_variates=True).controlled.mean
    """

    mean: Floats
    stderr: Floats | None
    _residuals: Floats | None = field(default=None, repr=False)  #: the samples minus their control variates


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Displayed):
    """The tensors of random supercells at one N and eta, with their `mean`, `stderr`, `min` and `max`.

    Attributes:
        N, eta: The supercell's side, and the probability that a cell is a defect.
        tensors: An array (samples, rows, columns).
        controlled: The mean with control variates, if they were asked for.
        error: In a `Result`, the total error of the best mean, as a value of the infinite medium.

    Example:
        >>> run = dh.sample(material, N=3, eta=0.2, samples=4)
        >>> mean, stderr = run.mean, run.stderr
    """

    N: int
    eta: float
    tensors: Floats
    controlled: Estimate | None = None
    error: float | None = None
    _scatters: bool = False  #: whether the cells differ even without defects

    @property
    def samples(self) -> int:
        return len(self.tensors)

    @property
    def mean(self) -> Floats:
        return self.tensors[0] + (self.tensors - self.tensors[0]).mean(axis=0)

    @property
    def stderr(self) -> Floats | None:
        """The standard error of the mean; None from a single random sample."""
        if self.samples == 1:
            return np.zeros_like(self.mean) if self.eta == 0 and not self._scatters else None
        return (self.tensors - self.tensors[0]).std(axis=0, ddof=1) / np.sqrt(self.samples)

    @property
    def min(self) -> Floats:
        return self.tensors.min(axis=0)

    @property
    def max(self) -> Floats:
        return self.tensors.max(axis=0)


def deviations(monte_carlo: MonteCarlo) -> Floats:
    """(samples, loads, loads): each sample minus the mean, after subtracting any control variates."""
    samples = (
        monte_carlo.tensors
        if monte_carlo.controlled is None or monte_carlo.controlled._residuals is None
        else monte_carlo.controlled._residuals
    )
    return samples - samples.mean(axis=0)

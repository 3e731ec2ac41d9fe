"""Statistics of sampled tensors, entry by entry."""

from dataclasses import dataclass, field

import numpy as np

from defect_homog.base.arrays import Floats
from defect_homog.base.display import Displayed


@dataclass(frozen=True, eq=False)
class Estimate:
    mean: Floats
    stderr: Floats | None  #: None from a single sample
    _residuals: Floats | None = field(default=None, repr=False)  #: the samples, less their controls


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo(Displayed):
    """Seeded realizations at one N and eta."""

    N: int
    eta: float
    tensors: Floats  #: (samples, d, d)
    controlled: Estimate | None = None  #: with control variates, if they were asked for
    error: float | None = None  #: in a Result: the total error of the best mean, as a value of the infinite medium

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
            return np.zeros_like(self.mean) if self.eta == 0 else None
        return (self.tensors - self.tensors[0]).std(axis=0, ddof=1) / np.sqrt(self.samples)

    @property
    def min(self) -> Floats:
        return self.tensors.min(axis=0)

    @property
    def max(self) -> Floats:
        return self.tensors.max(axis=0)


def deviations(run: MonteCarlo) -> Floats:
    """(samples, loads, loads): how each sample pulls the run's best mean."""
    samples = run.tensors if run.controlled is None or run.controlled._residuals is None else run.controlled._residuals
    return samples - samples.mean(axis=0)

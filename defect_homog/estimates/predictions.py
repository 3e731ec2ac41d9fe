"""A*(eta) from the expansion that the study asked for."""

from dataclasses import dataclass
from typing import Self

from numpy.typing import ArrayLike

from defect_homog.base.arrays import Floats
from defect_homog.estimates.stored import best_expansion
from defect_homog.methods.expansion import Expansion, two_sided
from defect_homog.results.run_data import RunData

ORDER_NAMES = ("first_order", "second_order", "third_order")


@dataclass(frozen=True, eq=False)
class Predictor:
    ends: list[Expansion]  #: about eta = 0, and if two-sided also about eta = 1

    @classmethod
    def of(cls, data: RunData) -> Self | None:
        found = [best_expansion(data, point) for point in data.plan.expanded_ends]
        ends = [end for end in found if end is not None]
        return cls(ends) if ends and len(ends) == len(found) else None

    def curves(self, eta: ArrayLike) -> dict[str, Floats]:
        """Each approximation by its name in the summary. The last is the best."""
        near = self.ends[0]
        curves = {name: near(eta, order) for order, name in enumerate(ORDER_NAMES[: near.order], start=1)}
        if len(self.ends) == 2:
            curves["two_sided"] = two_sided(near.coefficients, self.ends[1].coefficients, eta)
        return curves

    def best(self, eta: ArrayLike) -> Floats:
        return list(self.curves(eta).values())[-1]

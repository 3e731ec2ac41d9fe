"""Which series of tensors a study asks for."""

from collections.abc import Iterator
from dataclasses import dataclass

from defect_homog.material.composite import kind_weights
from defect_homog.methods.engine import Boundary
from defect_homog.methods.series import REFERENCE, SWAPPED, Arrangement, Interactions, Samples, Series, View
from defect_homog.study.schema import Study

#: The discretization error hardly depends on N, so the two meshes are compared on this small supercell.
REFINEMENT_N = 3


@dataclass(frozen=True)
class Plan:
    """The series that a study asks for, in d dimensions."""

    study: Study
    d: int

    @property
    def weights(self) -> tuple[float, ...]:
        return tuple(kind_weights(self.study).tolist())

    def periodic(self, view: View = REFERENCE) -> Arrangement:
        return Arrangement(N=1, d=self.d, weights=self.weights, view=view)

    def clusters(self, N: int, order: int, view: View, boundary: Boundary = "periodic") -> list[Interactions]:
        return [
            Interactions(N=N, d=self.d, weights=self.weights, view=view, boundary=boundary, size=size)
            for size in range(1, order + 1)
        ]

    def expansion(self, N: int, view: View = REFERENCE) -> list[Interactions]:
        request = self.study.expansion
        return self.clusters(N, request.highest_order, view, request.boundary) if request else []

    def refinement(self, view: View) -> list[Interactions]:
        return self.clusters(REFINEMENT_N, 2 if self.study.defects and self.study.eta else 0, view)

    @property
    def control_views(self) -> list[View]:
        if not (self.study.monte_carlo and self.study.monte_carlo.control_variates):
            return []
        return [REFERENCE, SWAPPED] if len(self.weights) == 1 else [REFERENCE]

    def samples(self) -> list[Samples]:
        request = self.study.monte_carlo
        if request is None:
            return []
        return [
            Samples(
                N=N,
                d=self.d,
                weights=self.weights,
                boundary=request.boundary,
                eta=eta,
                seed=request.seed,
                count=request.samples,
            )
            for N in request.N
            for eta in self.study.eta
        ]

    def supercells(self) -> list[Arrangement]:
        return [
            Arrangement(
                N=request.N,
                d=self.d,
                weights=self.weights,
                boundary=request.boundary,
                defects=request.defects,
                kinds=self.study.states_at_sites(i),
            )
            for i, request in enumerate(self.study.supercells)
        ]

    def series(self) -> list[Series]:
        """Everything, once. A target standard error may later lengthen the samples."""
        return list({series.key: series for series in self._all()}.values())

    def _all(self) -> Iterator[Series]:
        study = self.study
        yield self.periodic()
        if study.expansion:
            views: list[View] = [REFERENCE, SWAPPED] if study.expansion.two_sided else [REFERENCE]
            for view in views:
                yield self.periodic(view)
                yield from (series for N in study.expansion.N for series in self.expansion(N, view))
        for view in self.control_views:
            yield from (series for samples in self.samples() for series in self.clusters(samples.N, 2, view))
        if study.mesh.estimate_error:
            yield self.periodic(View("refined"))
            yield from self.refinement(REFERENCE) + self.refinement(View("refined"))
        yield from self.samples()
        yield from self.supercells()

"""A study: a material, and what to compute for it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from defect_homog.base.model import (
    ANY_CASE,
    DECIMAL_COMMA,
    ONE_OR_MANY,
    BadKey,
    Count,
    Model,
    Name,
    Positive,
    Real,
    Whole,
    match_name,
    suggest,
)
from defect_homog.engines.settings import Solver
from defect_homog.material.composite import Material, kind_names
from defect_homog.meshing.settings import Mesh
from defect_homog.physics.catalogue import PHYSICS
from defect_homog.study.loads import ALL_PEAKS, Load, check_loads

#: The default of `accuracy` for a material that has one of these keys, and so is random even without defects.
DEFAULT_ACCURACY = {"scatter": 1e-3, "packing": 1e-2}


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple) and not value)


def _probability(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is not a probability; give a value from 0 to 1 ({DECIMAL_COMMA})")
    return value + 0.0  # never -0.0


def _volume_fraction(value: float) -> float:
    if not 0 <= value <= 1:
        raise ValueError(f"{value:g} is not a volume fraction; give a value from 0 to 1, such as 0.02 for 2 %")
    return value + 0.0


Sizes = Annotated[tuple[Count, ...], Field(min_length=1, max_length=1000), ONE_OR_MANY]
Probability = Annotated[Real, AfterValidator(_probability)]
Contents = Annotated[
    tuple[Annotated[Real, AfterValidator(_volume_fraction)], ...], Field(min_length=1, max_length=10_000), ONE_OR_MANY
]
BoundaryName = Annotated[Literal["periodic", "dirichlet", "neumann"], ANY_CASE]
Site = Annotated[tuple[Whole, ...], ONE_OR_MANY]


class ExpansionRequest(Model):
    N: Sizes = ()  #: may be left out only with `accuracy`
    order: Annotated[Whole, Field(ge=1, le=3)] | None = None
    boundary: Annotated[Literal["periodic", "dirichlet"], ANY_CASE] = "periodic"
    two_sided: bool = False

    @model_validator(mode="after")
    def _dirichlet_is_first_order(self) -> Self:
        if self.boundary == "dirichlet" and self.highest_order > 1:
            raise BadKey("order", 'boundary = "dirichlet" defines only the first-order tensor B1; set order = 1')
        return self

    @property
    def highest_order(self) -> int:
        return self.order or (2 if self.boundary == "periodic" else 1)


class MonteCarloRequest(Model):
    N: Sizes = ()
    samples: Count = 40
    seed: Annotated[Whole, Field(ge=0, lt=2**64)] = 0
    boundary: BoundaryName = "periodic"
    control_variates: bool = False
    target_stderr: Positive | None = None
    max_samples: Count = 100_000

    @model_validator(mode="after")
    def _can_reach_a_target(self) -> Self:
        if self.target_stderr is not None and not 10 <= self.samples <= self.max_samples:
            raise BadKey("samples", "with target_stderr, this is the first round; give from 10 to max_samples")
        return self


class SupercellRequest(Model):
    N: Count
    defects: Annotated[tuple[Site, ...], ONE_OR_MANY] = ()
    kinds: Annotated[tuple[Name, ...], ONE_OR_MANY] | None = (
        None  #: each site's defect kind: a name, or a number from 1
    )
    boundary: BoundaryName = "periodic"

    @model_validator(mode="before")
    @classmethod
    def _sites_may_map_to_kinds(cls, data: Any) -> Any:
        if isinstance(data, Mapping) and isinstance(sites := data.get("defects"), Mapping):
            return {**data, "defects": list(sites), "kinds": list(sites.values())}
        return data

    @model_validator(mode="after")
    def _sites_are_inside(self) -> Self:
        if self.kinds is not None and len(self.kinds) != len(self.defects):
            raise BadKey("kinds", f"has {len(self.kinds)} entries for {len(self.defects)} sites; give one for each")
        for i, site in enumerate(self.defects):
            if not all(0 <= index < self.N for index in site):
                raise BadKey(f"defects[{i}]", f"{list(site)} is outside; sites count from 0 to {self.N - 1}")
        if len(set(self.defects)) < len(self.defects):
            raise BadKey("defects", "a site is listed twice; remove one")
        return self


class Study(Material):
    """A material, and what to compute for it: a study file, whose keys docs/reference/study-file.md describes.

    Args:
        phases, cell, defects, physics, scatter, packing, frame: As in `Material`.
        eta: The probabilities that a cell is a defect.
        content: In place of `eta`, the overall volume fractions of one phase, as in {"void": [0.01, 0.02]}. A run finds
            the rates that give them, and `Result.study.eta` has those.
        accuracy: The relative error wanted. The run then chooses every setting that the study leaves open.
        accuracy_of: The names of the constants or entries to which `accuracy` is relative, such as "E2". By default it
            is relative to the tensor's largest entry.
        budget: With `accuracy`, the core-seconds that the run may spend.
        mesh, solver: A `Mesh` and a `Solver`.
        expansion, monte_carlo, supercells: What to compute without `accuracy`, as dictionaries.
        loads: Each `Load` under which peaks are wanted.
        title: For the report and the card.
        unit: The unit of the phases' moduli, such as "GPa". It is a label, and nothing is converted.

    Example:
        >>> study = dh.Study(**dict(material), eta=[0.1, 0.4], accuracy=1e-3)
        >>> study = dh.Study(**dict(material), content={"glass": [0.25]}, accuracy=1e-3)
        >>> study = dh.Study(**dict(material), eta=0.1, expansion={"N": [5, 9]}, monte_carlo={"N": 5})
    """

    checked: ClassVar[bool] = True  #: whether a run adds the auxiliary solves that estimate errors

    eta: Annotated[tuple[Probability, ...], Field(max_length=10_000), ONE_OR_MANY] = ()
    accuracy: Annotated[Real, Field(ge=1e-10, le=0.1)] | None = None
    accuracy_of: Annotated[tuple[Name, ...], Field(max_length=100, kw_only=True), ONE_OR_MANY] = ()
    budget: Positive | None = None
    mesh: Mesh = Mesh()
    expansion: ExpansionRequest | None = None
    monte_carlo: MonteCarloRequest | None = None
    supercells: Annotated[tuple[SupercellRequest, ...], ONE_OR_MANY] = ()
    solver: Solver = Solver()
    loads: Annotated[tuple[Load, ...], Field(max_length=100, kw_only=True), ONE_OR_MANY] = ()
    content: dict[Name, Contents] = Field(default_factory=dict, kw_only=True)
    title: Annotated[Name, Field(max_length=200)] | None = Field(default=None, kw_only=True)
    unit: Annotated[Name, Field(max_length=30)] | None = Field(default=None, kw_only=True)

    @model_validator(mode="before")
    @classmethod
    def _randomness_implies_an_answer(cls, data: Any) -> Any:
        """With scatter or a packing, eta defaults to 0, and `accuracy` gets a default that picks the settings."""
        keys = {str(key).strip().lower(): key for key in data} if isinstance(data, Mapping) else {}
        random = [key for key in DEFAULT_ACCURACY if key in keys and not _is_empty(data[keys[key]])]
        if not random or not cls.checked:
            return data
        defaults = {keys.get("accuracy", "accuracy"): DEFAULT_ACCURACY[random[0]]}
        defaults |= {} if data.get(keys.get("content")) else {keys.get("eta", "eta"): 0.0}
        return {**data, **{key: value for key, value in defaults.items() if _is_empty(data.get(key))}}

    @model_validator(mode="after")
    def _content_can_set_the_rate(self, info: ValidationInfo) -> Self:
        if len(self.content) > 1:
            raise BadKey("content", "names several phases, and one defect rate can set only one of them; keep one")
        for phase in self.content:
            if match_name(phase, self.phases) is None:
                raise BadKey("content", f"phase '{phase}' is not in [phases]; {suggest(phase, self.phases)}")
            if not self.defects:
                raise BadKey("content", f"needs a [[defects]] table that changes the amount of '{phase}'")
            if self.eta and isinstance(info.context, Path):  # unlike a study file, a result's study has both
                raise BadKey("content", "stands in place of `eta`; keep one of the two")
        return self

    @model_validator(mode="after")
    def _suits_a_packing(self) -> Self:
        if self.packing is None:
            return self
        for key in (key for key in ("expansion", "monte_carlo", "supercells") if getattr(self, key)):
            cure = "remove it, and see packing.samples" if self.checked else "pass the material to `run`"
            raise BadKey(key, f"needs a lattice of cells, which a packing does not have; {cure}")
        if self.solver.engine == "voxel":
            raise BadKey("solver.engine", 'a packing is meshed, and "voxel" is for images; set it to "auto"')
        if named := [name for name in self.accuracy_of if name not in of_the_tensor(self)]:
            raise BadKey("accuracy_of", f"cannot name {named[0]} for a packing; set mesh.degree and packing.samples")
        return self

    @model_validator(mode="after")
    def _asks_for_what_exists(self) -> Self:
        if self.scatter and self.expansion:
            raise BadKey("expansion", "is about a periodic material, which [[scatter]] is not; remove one of the two")
        is_sampled = self.monte_carlo and not self.scatter
        if not self.defects and (self.expansion or is_sampled or any(s.defects for s in self.supercells)):
            raise BadKey("defects", "is required for this study; add a [[defects]] table")
        if self.monte_carlo and not (self.eta or self.content):
            raise BadKey("eta", "is required for Monte Carlo; put eta = [0.1] at the top of the file")
        if self.expansion and self.expansion.two_sided and len(self.defects) > 1:
            raise BadKey(
                "expansion.two_sided",
                "with several defect kinds there is no periodic end at eta = 1; remove this key or keep one kind",
            )
        requests = {"expansion": self.expansion, "monte_carlo": self.monte_carlo}
        for key, sizes in requests.items():
            if sizes and not sizes.N and self.accuracy is None:
                raise BadKey(f"{key}.N", "is required; add it, or ask for an `accuracy`")
        for key in ("budget", "accuracy_of"):
            if getattr(self, key) and self.accuracy is None:
                raise BadKey(key, "applies only with `accuracy`; add that, or remove this key")
        for key, request in (*requests.items(), *((f"supercells[{i}]", s) for i, s in enumerate(self.supercells))):
            if request and request.boundary != "periodic" and self.solver.engine == "lattice":
                raise BadKey(f"{key}.boundary", 'the lattice engine is periodic; set solver.engine = "auto"')
        for i in range(len(self.supercells)):
            self.states_at_sites(i)
        check_loads(
            self.loads, PHYSICS[self.physics], self._has_thermal_expansion, self.frame, self.cell.known_dimension
        )
        return self

    @property
    def is_adaptive(self) -> bool:
        """Whether a run refines its settings in rounds. With `packing.samples`, they follow from `accuracy` at once."""
        return self.accuracy is not None and not (self.packing and self.packing.samples)

    @property
    def _has_thermal_expansion(self) -> bool:
        return any(isinstance(phase, Mapping) and "alpha" in phase for phase in self.phases.values())

    def states_at_sites(self, supercell: int) -> tuple[int, ...]:
        """The state of each site that a [[supercells]] table lists: 1 for the first defect kind."""
        request, names = self.supercells[supercell], kind_names(self)
        states = []
        for kind in request.kinds or ("1",) * len(request.defects):
            if kind.isdecimal() and int(kind) <= len(names):
                states.append(int(kind))
            elif (name := match_name(kind, names)) is not None and names.count(name) == 1:
                states.append(1 + names.index(name))
            else:
                advice = (
                    f"give a number from 1 to {len(names)}, or a name that one kind alone has: {suggest(kind, names)}"
                )
                raise BadKey(f"supercells[{supercell}].kinds", f"there is no defect kind '{kind}'; {advice}")
        return tuple(states)

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        for i, request in enumerate(self.supercells):
            if any(len(site) != d for site in request.defects):
                raise BadKey(f"supercells[{i}].defects", f"each site takes {d} indices, as in [{[0] * d}]")
        physics = PHYSICS[self.physics]
        axes = physics.axes(d)
        constants, alphas = list(physics.constants(np.eye(len(axes)))), [f"alpha{axis}" for axis in axes]
        check_loads(self.loads, physics, has_alpha := self._has_thermal_expansion, self.frame, d)
        known = [*constants, *alphas * has_alpha, *(physics.symbol + i + j for i in axes for j in axes)]
        if not self.loads and (named := [name for name in self.accuracy_of if name not in of_the_tensor(self)]):
            raise BadKey("accuracy_of", f"{named[0]} needs a [[loads]] table")
        for name in of_the_tensor(self):
            if constants and not has_alpha and match_name(name, alphas):
                raise BadKey("accuracy_of", f"{name} needs the thermal expansion `alpha` of the phases")
            if match_name(name, known) is None:
                choices = ", ".join(known[: -(len(axes) ** 2)] or known) + f", or an entry such as {known[-1]}" * bool(
                    constants
                )
                raise BadKey("accuracy_of", f"this study has no quantity '{name}'; choose from {choices}")


def of_the_tensor(study: Study) -> list[str]:
    """The names in `accuracy_of` that are those of entries or constants, and not of peaks."""
    measures = PHYSICS[study.physics].measures
    return [
        name
        for name in study.accuracy_of
        if not match_name(name, [ALL_PEAKS, *measures.names, *measures.interface_names])
    ]


class BareStudy(Study):
    """A study without error estimates, for `homogenize`, `expand` and the like, which return only tensors."""

    checked: ClassVar[bool] = False

"""The [[loads]] tables of a study."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from defect_homog.base.arrays import Ints
from defect_homog.base.model import ONE_OR_MANY, BadKey, Model, Name, Real
from defect_homog.methods.loads import MeanLoad
from defect_homog.physics.frames import Frame, component_names
from defect_homog.physics.protocol import Physics

#: In `accuracy_of`, this stands for the peaks of every measure.
ALL_PEAKS = "peaks"
_VECTOR_KEYS = ("stress", "strain", "flux", "gradient")

Components = Annotated[tuple[Annotated[Real, Field(ge=-1e30, le=1e30)], ...], Field(max_length=6), ONE_OR_MANY]


class Load(Model):
    """A mean field over the material, under which its peaks are wanted. docs/reference/peaks.md describes the results.

    Args:
        name: Names the load in the results.
        stress, strain: In elasticity, one of these, in Voigt's order with engineering shears. The axes are the
            cell's, or those of the study's `frame`.
        flux, gradient: In conduction, one of these.
        temperature: A uniform change of temperature. Without a stress or a strain, the mean stress is zero.

    Example:
        >>> study = dh.Study(**dict(material), loads=[dh.Load("along x", gradient=[1, 0])])
    """

    name: Name
    stress: Components | None = None
    strain: Components | None = None
    flux: Components | None = None
    gradient: Components | None = None
    temperature: Annotated[Real, Field(ge=-1e30, le=1e30)] = 0.0


def check_loads(
    loads: Sequence[Load], physics: Physics, expands: bool, frame: Frame | None, d: int | None = None
) -> None:
    """Raise BadKey unless each load suits the physics and, if it is known, the dimension."""
    keys = physics.measures.load_keys
    for i, load in enumerate(loads):
        given = [key for key in _VECTOR_KEYS if getattr(load, key) is not None]
        if foreign := [key for key in given if key not in keys]:
            raise BadKey(f"loads[{i}].{foreign[0]}", f"belongs to another physics; give `{keys[0]}` or `{keys[1]}`")
        if len(given) > 1:
            raise BadKey(f"loads[{i}]", f"has both `{keys[0]}` and `{keys[1]}`, of which each sets the other; keep one")
        if load.temperature and not expands:
            raise BadKey(f"loads[{i}].temperature", "needs elastic phases with a thermal expansion `alpha`")
        if not load.temperature and not any(any(getattr(load, key)) for key in given):
            raise BadKey(f"loads[{i}]", f"is zero; give a mean `{keys[0]}` or `{keys[1]}`")
        if load.name.casefold() in (other.name.casefold() for other in loads[:i]):
            raise BadKey(f"loads[{i}].name", f"another load is called '{load.name}'; rename one")
        if d and given and len(getattr(load, given[0])) != len(physics.axes(d)):
            names = component_names(frame, physics, d)
            raise BadKey(f"loads[{i}].{given[0]}", f"takes {len(names)} components here: {', '.join(names)}")


def mean_load(load: Load, frame_rows: Ints) -> MeanLoad:
    """The load in the cell's axes. `frame_rows` has the row in those axes of each of its components."""
    strain = load.strain or load.gradient
    given = strain or load.stress or load.flux or (0.0,) * len(frame_rows)
    return MeanLoad(tuple(given[i] for i in np.argsort(frame_rows)), strain is None, load.temperature)


def described_load(load: Load, physics: Physics, frame: Frame | None, d: int) -> str:
    """The components that are not zero, as in "stress 22 (xx) = 50, temperature = -120"."""
    parts = [
        f"{key} {name} = {value:g}"
        for key in _VECTOR_KEYS
        for name, value in zip(component_names(frame, physics, d), getattr(load, key) or (), strict=False)
        if value
    ]
    return ", ".join(parts + [f"temperature = {load.temperature:g}"] * bool(load.temperature))

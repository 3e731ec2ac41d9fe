"""Every physics by its name in a study, and the pydantic types of the keys `physics` and `phases`."""

from contextlib import suppress
from numbers import Number
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, PlainSerializer, PlainValidator, ValidationInfo

from defect_homog.physics.conduction import Conduction
from defect_homog.physics.elasticity import Elasticity
from defect_homog.physics.phases import is_pore, numbers, restored, stored
from defect_homog.physics.protocol import Physics

PHYSICS: dict[str, Physics] = {
    "conduction": Conduction(),
    "elasticity": Elasticity(),
    "plane stress": Elasticity(sheet=True),
}


def _normalized_name(name: Any) -> Any:
    return " ".join(name.lower().replace("_", " ").replace("-", " ").split()) if isinstance(name, str) else name


def _validate(phase: Any, info: ValidationInfo) -> Any:
    """Parse one phase by the physics of the model that holds it. A pore becomes 0.0."""
    if "physics" not in info.data:  # `physics` is misspelt, which is reported already
        return phase
    phase = restored(phase) if info.context == "stored" else phase
    with suppress(ValueError):  # `parse` gives the better message
        if isinstance(phase, Number | str) and is_pore(numbers(phase)):
            return 0.0
    return PHYSICS[info.data["physics"]].parse(phase)


PhysicsName = Annotated[Literal["conduction", "elasticity", "plane stress"], BeforeValidator(_normalized_name)]
#: A model that uses this type must declare its field `physics` before its phases.
Phase = Annotated[Any, PlainValidator(_validate), PlainSerializer(stored)]

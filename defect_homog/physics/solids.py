"""An elastic phase: from its engineering constants, or its matrix, to a compliance in the cell's axes.

A *sheet* is a cell in plane stress. `constants` maps each key of a phase to its values, with a first axis over points.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from defect_homog.base.arrays import Floats, real_array, symmetric_part
from defect_homog.base.errors import InputError
from defect_homog.base.model import DECIMAL_COMMA, BadKey, with_known_keys
from defect_homog.physics.phases import AXES_KEYS, check_coercive, numbers
from defect_homog.physics.rotations import (
    rotation_about,
    rotation_of_axes,
    rotation_of_euler_angles,
    rotation_of_quaternion,
)
from defect_homog.physics.voigt import IN_PLANE, orthotropic_compliance, strain_rotation

#: The in-plane constants of an orthotropic ply.
_LAMINA = ("E1", "E2", "G12", "nu12")
#: The sets of keys that define a stiffness.
FORMS = (
    ("E", "nu"),
    ("K", "G"),
    ("lambda", "mu"),
    ("C11", "C12", "C44"),
    (*_LAMINA, "nu23"),
    (*_LAMINA, "G23"),
    (*_LAMINA, "E3", "G13", "G23", "nu13", "nu23"),
    ("C",),
)
_OPTIONAL = ("alpha", *AXES_KEYS, "angle")
_KEYS = tuple(dict.fromkeys(key for form in (*FORMS, _OPTIONAL) for key in form))
_SCALARS = frozenset(_KEYS) - {"C", "alpha", *AXES_KEYS}
_FORMS_IN_WORDS = (
    "give E and nu; K and G; lambda and mu; C11, C12 and C44; E1, E2, G12, nu12 and either nu23 or G23; "
    "all of E1, E2, E3, G12, G13, G23, nu12, nu13, nu23; or the matrix C"
)
#: The message for an unknown key that matches each regular expression. These are other common names of the constants.
_HINTS = {
    "young.*|ym|emod.*|(elastic.?)?modulus": "unknown key; write E for Young's modulus",
    "poisson.*|pr|v|\N{GREEK SMALL LETTER NU}": "unknown key; write nu for Poisson's ratio",
    "shear.*": "unknown key; write G for the shear modulus, and give K with it",
    "bulk.*|kappa": "unknown key; write K for the bulk modulus, and give G with it",
    "lam[eé]?.*|[\N{GREEK SMALL LETTER LAMDA}\N{GREEK SMALL LETTER MU}]": (
        "unknown key; write lambda and mu for Lamé's constants"
    ),
    "bunge.*|euler.+|phi.?": "unknown key; write euler = [phi1, Phi, phi2] for Bunge's angles, in degrees",
    "cte|.*expansion|\N{GREEK SMALL LETTER ALPHA}": "unknown key; write alpha for the thermal expansion",
}
#: Printed matrices are rounded, so they may be this far from symmetric.
_ASYMMETRY = 1e-6
#: Beyond this ratio of K and G, rounding in Poisson's ratio would change the larger of them.
_MAX_RATIO = 1e9
#: The advised G / K of a fluid. It changes the stiffness by about this fraction of the fluid's K.
_FLUID_SHEAR = 1e-6

type Solid = dict[str, Any]


def parse_solid(phase: Any, sheet: bool) -> Solid:
    """Check that a phase is a table with one of the sets of keys in FORMS. A sheet needs only in-plane ones."""
    if not isinstance(phase, Mapping):
        if not isinstance(phase, list | tuple | np.ndarray) or not all(np.iterable(row) for row in phase):
            raise ValueError("is a conductivity, in an elastic study; write { E = ..., nu = ... }, or 0 for a pore")
        phase = {"C": phase}
    solid = with_known_keys(phase, _KEYS, _HINTS)
    for key, value in solid.items():
        try:
            solid[key] = numbers(value)
        except ValueError as error:
            raise BadKey(key, str(error)) from None
    given = solid.keys() - _OPTIONAL
    if len(turns := [key for key in AXES_KEYS if key in solid]) > 1:
        raise ValueError(f"has both {turns[0]} and {turns[1]}; give its axes in one way")
    lamina = sheet and not turns and given == set(_LAMINA)
    if not lamina and given not in map(set, FORMS):
        raise ValueError(f"has {', '.join(sorted(given)) or 'no constants'}; {_FORMS_IN_WORDS}")
    return solid


def compliance_and_expansion(solid: Solid, points: Floats, sheet: bool) -> tuple[Floats, Floats | None]:
    """The compliance (n, 6, 6) and the thermal expansion (n, 6) in the cell's axes, at points (n, d)."""
    constants = {key: _evaluate(key, value, points) for key, value in solid.items()}
    in_own_axes = _from_stiffness(constants["C"], sheet) if "C" in constants else _from_constants(constants)
    try:
        check_coercive(in_own_axes)
    except ValueError:
        raise ValueError(
            "its constants are not positive definite; check the Poisson ratios against the moduli"
        ) from None
    to_cell = strain_rotation(_rotation(constants))
    compliance = np.broadcast_to(symmetric_part(to_cell @ in_own_axes @ to_cell.mT), (len(points), 6, 6))
    if "alpha" not in constants:
        return compliance, None
    alpha = _thermal_expansion(constants["alpha"], in_plane="C" in constants and constants["C"].shape[-1] == 3)
    return compliance, np.broadcast_to((to_cell @ alpha[..., None])[..., 0], (len(points), 6))


def _evaluate(key: str, value: Any, points: Floats) -> Floats:
    """A key's value at the points. The first axis runs over the points, and has length 1 if the value is uniform."""
    if callable(value):
        try:
            array = np.moveaxis(np.atleast_1d(real_array(value(points.T.copy()))), -1, 0)
        except InputError as error:
            raise BadKey(key, str(error)) from None
        if len(array) not in (1, len(points)):
            raise BadKey(key, f"for x of shape {points.T.shape}, return an array whose last axis is {len(points)} long")
    else:
        try:
            array = np.array([value], dtype=float)
        except (TypeError, ValueError):
            raise BadKey(key, f"its rows should be numbers, and equally long; {DECIMAL_COMMA}") from None
    if key in _SCALARS and array.ndim > 1:
        raise BadKey(key, f"should be one number; {DECIMAL_COMMA}")
    if not np.isfinite(array).all():
        raise BadKey(key, "should be finite")
    return array


def _check_moduli_are_positive(constants: dict[str, Floats]) -> None:
    for key, values in constants.items():
        if (key[0] in "EGK" or key in ("mu", "C11", "C44")) and values.min() <= 0:
            advice = "a pore is written as a plain 0"
            if key == "G" and values.min() == 0 and (constants["K"] > 0).all():
                advice = f"for a fluid, keep K and give a tiny G = {_FLUID_SHEAR * constants['K'].min():.2g}"
            raise BadKey(key, f"should be greater than 0, not {values.min():g}; {advice}")


def _from_constants(constants: dict[str, Floats]) -> Floats:
    """The compliance in the phase's own axes. Each form is rewritten as the next more general one."""
    _check_moduli_are_positive(constants)
    if "C11" in constants:
        C11, C12, C44 = np.broadcast_arrays(constants["C11"], constants["C12"], constants["C44"])
        if ((C12 >= C11) | (2 * C12 <= -C11)).any():
            raise BadKey("C12", "should lie strictly between -C11 / 2 and C11")
        E, nu = (C11 - C12) * (C11 + 2 * C12) / (C11 + C12), C12 / (C11 + C12)
        return orthotropic_compliance(*(np.stack([one] * 3, axis=-1) for one in (E, C44, nu)))
    if "mu" in constants:
        constants = {"K": constants["lambda"] + 2 * constants["mu"] / 3, "G": constants["mu"]}
        if constants["K"].min() <= 0:
            raise BadKey("lambda", "should be greater than -2 mu / 3, so that the bulk modulus is positive")
    if "K" in constants:
        K, G = constants["K"], constants["G"]
        if (np.maximum(K / G, G / K) > _MAX_RATIO).any():
            advice = f"G is K / 5000 for rubber, and {_FLUID_SHEAR:g} K serves for a fluid"
            raise BadKey("K", f"should be within a factor of {_MAX_RATIO:.0e} of G; {advice}")
        constants = {"E": 9 * K * G / (3 * K + G), "nu": (3 * K - 2 * G) / (6 * K + 2 * G)}
    if "E" in constants:
        E, nu = constants["E"], constants["nu"]
        if (outside := nu[(nu <= -1) | (nu >= 0.5)]).size:
            advice = "for rubber, use 0.4999, and for a fluid, give K and a tiny G"
            raise BadKey("nu", f"should lie strictly between -1 and 0.5, not {outside[0]:g}; {advice}")
        constants = {"E1": E, "E2": E, "G12": E / (2 + 2 * nu), "nu12": nu, "nu23": nu}
    if "E3" not in constants:  # transversely isotropic about axis 1
        nu = constants["E2"] / (2 * constants["G23"]) - 1 if "G23" in constants else constants.get("nu23", np.zeros(1))
        if (np.abs(nu) >= 1).any():
            raise ValueError(
                "its constants are not positive definite: nu23 = E2 / (2 G23) - 1 should lie within (-1, 1)"
            )
        constants = constants | {
            "E3": constants["E2"],
            "G13": constants["G12"],
            "nu13": constants["nu12"],
            "nu23": nu,
            "G23": constants["E2"] / (2 + 2 * nu),
        }
    names = ("E1", "E2", "E3", "G23", "G13", "G12", "nu23", "nu13", "nu12")
    return orthotropic_compliance(
        *np.split(np.stack(np.broadcast_arrays(*(constants[name] for name in names)), -1), 3, -1)
    )


def _from_stiffness(C: Floats, sheet: bool) -> Floats:
    """The compliance (n, 6, 6) of given stiffness matrices."""
    if C.shape[1:] not in ([(6, 6), (3, 3)] if sheet else [(6, 6)]):
        sizes = "3 x 3 or 6 x 6" if sheet else "6 x 6"
        raise ValueError(
            f"a stiffness matrix should be {sizes}, in the order 11, 22, 33, 23, 13, 12; is it a conductivity?"
        )
    if np.abs(C - C.mT).max() > _ASYMMETRY * np.abs(C).max():
        raise ValueError("a stiffness matrix should be symmetric")
    check_coercive(C)
    inverse = np.linalg.inv(symmetric_part(C))
    if C.shape[-1] == 6:
        return inverse
    whole = inverse[:, :1, :1] * np.eye(6)  # placeholders: plane stress uses only the in-plane block
    whole[:, *np.ix_(IN_PLANE, IN_PLANE)] = inverse
    return whole


def _rotation(constants: dict[str, Floats]) -> Floats:
    """(n, 3, 3), whose columns are the phase's own axes: as one of `AXES_KEYS` gives them, then turned by `angle`."""
    about_z = rotation_about(2, constants.get("angle", np.zeros(1)))
    if (key := next((key for key in AXES_KEYS if key in constants), None)) is None:
        return about_z
    try:
        return about_z @ (_rotation_of_axes(constants) if key == "axes" else _rotation_of_numbers(key, constants[key]))
    except ValueError as error:
        raise BadKey(key, str(error)) from None


def _rotation_of_axes(constants: dict[str, Floats]) -> Floats:
    axes = constants["axes"][:, None] if constants["axes"].ndim == 2 else constants["axes"]
    if axes.ndim != 3 or axes.shape[2] != 3 or not 1 <= axes.shape[1] <= 3:
        raise ValueError("give the direction [x, y, z] of the phase's axis 1, or a list of those of axes 1 and 2")
    if axes.shape[1] == 1 and (constants.keys() & {"E3", "C", "C11"} or np.shape(constants.get("alpha", 0))[1:] > (2,)):
        raise ValueError("this phase may differ along its axes 2 and 3; give the directions of axes 1 and 2")
    return rotation_of_axes(axes)


def _rotation_of_numbers(key: str, values: Floats) -> Floats:
    if key == "euler" and values.shape[1:] == (3,):
        return rotation_of_euler_angles(values)
    if key == "quaternion" and values.shape[1:] == (4,):
        return rotation_of_quaternion(values)
    raise ValueError("give Bunge's [phi1, Phi, phi2], in degrees" if key == "euler" else "give [w, x, y, z]")


def _thermal_expansion(alpha: Floats, in_plane: bool) -> Floats:
    """The Voigt vectors (n, 6) in the phase's own axes. With `in_plane`, three numbers mean 11, 22 and 12."""
    alpha = alpha[:, None] if alpha.ndim == 1 else alpha
    sources = {1: (0, 0, 0), 2: (0, 1, 1), 3: (0, 1, 2), 6: range(6)}.get(alpha.shape[1])
    if alpha.ndim > 2 or sources is None:
        raise BadKey("alpha", "give one number; [along axis 1, across it]; one for each axis; or all 6 of Voigt's")
    whole = np.zeros((len(alpha), 6))
    whole[:, IN_PLANE if in_plane and alpha.shape[1] == 3 else range(len(sources))] = alpha[:, sources]
    return whole

"""Classical results from volume fractions alone: the Hashin-Shtrikman bounds, and the Maxwell or Mori-Tanaka estimate.

All follow from Eshelby's solution. A spherical inclusion of moduli M in a uniform comparison medium M0 under the
strain e has the strain L e, with L = (1 + P (M - M0))^-1, where P is Hill's polarization tensor of M0. The effective
tensor is then <M L> <L>^-1. Here <.> is the volume average. The host (matrix) phase as M0 gives the estimate; the least
or greatest moduli of all phases give a bound. In 2D the inclusion is a fibre, and in 1D a layer.
"""

import numpy as np

from defect_homog.base.arrays import Floats

_GOLDEN = (1 + 5**0.5) / 2
#: By dimension, directions whose mean is that over the sphere for any even polynomial up to degree 4.
_DIRECTIONS = {
    1: np.ones((1, 1)),
    2: np.array([[2, 0], [1, 3**0.5], [-1, 3**0.5]]),
    3: np.array([np.roll([0, 1, sign * _GOLDEN], shift) for sign in (1, -1) for shift in range(3)]),
}
#: A pore is given this fraction of the least moduli, which keeps every matrix invertible.
_PORE = 1e-12
#: Moduli within this relative distance of isotropic ones count as isotropic.
_ANISOTROPY = 1e-9


def bounds_and_estimate(
    moduli: Floats, fractions: Floats, host: int | None, strain: Floats, isotropic_basis: Floats, estimate_name: str
) -> dict[str, Floats]:
    """The bounds and the estimate that apply, by name, for moduli (phases, size, size) and volume fractions.

    `host` is the index of the matrix phase, if there is one, and `strain` (size, c, d) is the strain operator.
    Isotropic moduli are the positive combinations of `isotropic_basis` (n, size, size).
    """
    basis, flat = isotropic_basis.reshape(len(isotropic_basis), -1), moduli.reshape(len(moduli), -1)
    constants = flat @ np.linalg.pinv(basis)
    is_isotropic = np.abs(constants @ basis - flat).max(axis=1) <= _ANISOTROPY * np.abs(flat).max(axis=1)
    present, solid = fractions > 0, flat.any(axis=1)
    if not (present & solid).any():
        return {}
    constants[~solid] = _PORE * constants[present & solid].min(axis=0)
    media = {}
    if is_isotropic[present].all():
        media["hashin_shtrikman_lower"] = constants[present].min(axis=0)
        media["hashin_shtrikman_upper"] = constants[present].max(axis=0)
    if host is not None and (is_isotropic & solid & present)[host]:
        media[estimate_name] = constants[host]
    moduli = np.where(solid[:, None, None], moduli, np.tensordot(constants, isotropic_basis, 1))[present]
    return {
        name: _effective_tensor(moduli, fractions[present], np.tensordot(medium, isotropic_basis, 1), strain)
        for name, medium in media.items()
    }


def _effective_tensor(moduli: Floats, fractions: Floats, medium: Floats, strain: Floats) -> Floats:
    """<M L> <L>^-1 for this comparison medium. P is the mean of its Green operator over all directions."""
    wave_strains = np.einsum("aij,nj->nai", strain, _DIRECTIONS[strain.shape[2]])
    P = (wave_strains @ np.linalg.solve(wave_strains.mT @ medium @ wave_strains, wave_strains.mT)).mean(axis=0)
    localization = np.linalg.inv(np.eye(len(medium)) + P @ (moduli - medium))
    return np.tensordot(fractions, moduli @ localization, 1) @ np.linalg.inv(np.tensordot(fractions, localization, 1))

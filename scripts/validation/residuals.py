"""Does the mesh error that a large image gets from its residual cover the true one?"""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from error_bars import Random, Table, contrast
from peaks import print_coverage
from scipy import ndimage

import defect_homog as dh
from defect_homog.running import auxiliary

IMAGES, SIDE = 24, 14


def _image(random: Random, number: int) -> np.ndarray:
    """Smoothed noise, which is drawn out along one axis in every fourth image."""
    widths = random.uniform(0.5, 2.5) * np.array([1, 1, 1 if number % 4 else 4])
    noise = ndimage.gaussian_filter(random.normal(size=(SIDE,) * 3), widths, mode="wrap")
    return (noise < np.quantile(noise, random.uniform(0.1, 0.55))).astype(np.uint8)


def _material(random: Random, number: int, path: Path) -> Table:
    """Every third is elastic, every fifth has pores, and every seventh has elongated voxels."""
    np.save(path, _image(random, number))
    moduli = [1, contrast(random, 1e3) if number % 5 else 0]
    cell = {"image": path, "spacing": [1, 1, 1 if number % 7 else random.uniform(2, 6)]}
    if number % 3:
        return {"cell": cell, "phases": dict(enumerate(moduli))}
    phases = (E and {"E": E, "nu": random.uniform(0.1, 0.45)} for E in moduli)
    return {"physics": "elasticity", "cell": cell, "phases": dict(enumerate(phases))}


def residuals(seed: int) -> None:
    """The truth is extrapolated from voxels that are halved and quartered."""
    ratios: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as folder, mock.patch.object(auxiliary, "_HALVED_VOXELS", (0.0, 0.0)):
        for number in range(IMAGES):
            study = _material(np.random.default_rng([seed, number]), number, Path(folder, "image.npy"))
            result, material = dh.run(study), dh.Material(**study)
            finer = (dh.homogenize(material, mesh=dh.Mesh(n * SIDE), solver=dh.Solver(tolerance=1e-6)) for n in (2, 4))
            first, second = -np.diff([np.diag(one) for one in (result.periodic, *finer)], axis=0)
            ratios.setdefault(material.physics, []).append((first / (1 - second / first)).max() / result.error())
    print_coverage(f"{IMAGES} images, seed {seed}", ratios)

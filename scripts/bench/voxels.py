"""The voxel engine's whole command, beside FANS (on PATH) and muGrid (importable) where they are installed.

The image is smoothed noise cut at 35 %, the contrast is 10, and the tolerance is 1e-6. Times are also given in FFT
pairs: one single-precision `rfftn` and `irfftn` of the image by SciPy, timed in the same round.
"""

import functools
import importlib.util
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
import scipy.ndimage
from harness import HERE, Figures, Row, compare, table, timed, whole_run

TOLERANCE = 1e-6
#: The peers stop on their residual. At this one, their tensors are within a few times TOLERANCE.
PEER_TOLERANCE = 1e-4
MODULI, POISSON = np.array([1.0, 10.0]), 0.3
LAMBDA, MU = MODULI * POISSON / (1 + POISSON) / (1 - 2 * POISSON), MODULI / 2 / (1 + POISSON)
#: The standard deviation of the smoothing, in voxels.
SMOOTHING = 4
HEADER = ("", "time", "FFT pairs", "ns per voxel", "against `voxel`", "peak memory", "error")


@functools.cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _path(name: str) -> Path:
    return Path(_folder().name, name)


def _in_own_process(function: str, n: int) -> None:
    """A child starts with its parent's peak memory, so this process must never hold a large array."""
    timed(sys.executable, __file__, function, n, _path(str(n)))


def _make_image(n: int, stem: Path) -> None:
    noise = np.random.default_rng(0).standard_normal((n,) * 3, dtype=np.float32)
    scipy.ndimage.gaussian_filter(noise, SMOOTHING, mode="wrap", output=noise)
    labels = (noise < np.quantile(noise, 0.35)).astype(np.uint8)
    np.save(stem.with_suffix(".npy"), labels)
    with h5py.File(stem.with_suffix(".h5"), "w") as file:
        file["ms"] = labels.T  # FANS reads z first


def _time_fft_pair(n: int, stem: Path) -> None:
    field, times = np.load(stem.with_suffix(".npy")).astype(np.float32), []
    for _ in range(5):
        start = time.perf_counter()
        scipy.fft.irfftn(scipy.fft.rfftn(field), field.shape)
        times.append(time.perf_counter() - start)
    stem.with_suffix(".txt").write_text(str(min(times)))


@dataclass(frozen=True)
class Case:
    n: int
    elastic: bool = False
    edges: str = "periodic"
    with_error: bool = False

    def __post_init__(self) -> None:
        if not _path(f"{self.n}.npy").exists():
            _in_own_process("_make_image", self.n)

    def fft_pair(self) -> Figures:
        _in_own_process("_time_fft_pair", self.n)
        return {"seconds": float(_path(f"{self.n}.txt").read_text())}

    def voxel(self, ranks: int = 1) -> Figures:
        figures, tensor = self._run(TOLERANCE, ranks)
        return figures | self._error(tensor)

    def fans(self) -> Figures:
        # FANS uses Mandel's notation, in the order 11, 22, 33, 12, 13, 23.
        loads = np.eye(6)[[0, 1, 2, 5, 4, 3]] / np.sqrt([1, 1, 1, 2, 2, 2]) if self.elastic else np.eye(3)
        solid = {"bulk_modulus": list(LAMBDA + 2 * MU / 3), "shear_modulus": list(MU)}
        material = {
            "phases": [0, 1],
            "matmodel": "LinearElasticIsotropic" if self.elastic else "LinearThermalIsotropic",
            "material_properties": solid if self.elastic else {"conductivity": list(MODULI)},
        }
        problem = {
            "microstructure": {"filepath": str(_path(f"{self.n}.h5")), "datasetname": "/ms", "L": [1, 1, 1]},
            "problem_type": "mechanical" if self.elastic else "thermal",
            "materials": [material],
            "FE_type": "HEX8",
            "method": "cg",
            "error_parameters": {"measure": "L2", "type": "relative", "tolerance": PEER_TOLERANCE},
            "n_it": 100,
            "macroscale_loading": loads[:, None].tolist(),
            "results": ["stress_average"],
        }
        _path("fans.json").write_text(json.dumps(problem))
        figures = timed("FANS", _path("fans.json"), _path("fans.h5"))
        with h5py.File(_path("fans.h5")) as file:
            stresses = [file[f"ms_results/load{i}/time_step0/stress_average"][()] for i in range(len(loads))]
        return figures | self._error(loads @ np.transpose(stresses))

    def mugrid(self) -> Figures:
        arguments = (_path(f"{self.n}.npy"), *LAMBDA, *MU, PEER_TOLERANCE, _path("mugrid.npy"))
        figures = timed(sys.executable, HERE / "mugrid_stiffness.py", *arguments)
        return figures | self._error(np.load(_path("mugrid.npy")))

    @functools.cached_property
    def _converged(self) -> np.ndarray:
        return self._run(TOLERANCE / 1000, 1)[1]

    def _error(self, tensor: np.ndarray) -> Figures:
        return {"error": np.abs(tensor - self._converged).max() / self._converged.max()}

    def _run(self, tolerance: float, ranks: int) -> tuple[Figures, np.ndarray]:
        import defect_homog as dh

        phases = (f"{{ E = {value}, nu = {POISSON} }}" if self.elastic else value for value in MODULI)
        lines = (
            f'physics = "{"elasticity" if self.elastic else "conduction"}"',
            *(f"phases.{label} = {phase}" for label, phase in enumerate(phases)),
            f'cell = {{ image = "{self.n}.npy", axes = "xyz", edges = "{self.edges}" }}',
            "" if self.with_error else "mesh.estimate_error = false",
            f"solver.tolerance = {tolerance}",
        )
        _path("study.toml").write_text("\n".join(lines))
        return whole_run(_path("study.toml"), ranks=ranks, keep=_path("result.h5")), dh.load(
            _path("result.h5")
        ).periodic


def _report(title: str, case: Case, **others: Callable[[], Figures]) -> None:
    _ = case._converged  # also compiles the kernels, if this is their first use
    found = compare(pair=case.fft_pair, voxel=case.voxel, **others)
    pair = found.pop("pair")["seconds"]

    def row(name: str, figures: Figures) -> Row:
        if name.startswith("voxel") and figures["error"] > TOLERANCE:
            sys.exit(f"{name} missed its tolerance: {figures}")
        seconds = figures["seconds"]
        return (
            name,
            f"{seconds:.3g} s",
            f"{seconds / pair:.0f}",
            f"{1e9 * seconds / case.n**3:.0f}",
            f"{seconds / found['voxel']['seconds']:.2f}",
            f"{figures['bytes'] / 1e9:.2f} GB",
            f"{figures['error']:.0e}",
        )

    table(f"{title} at {case.n}^3; an FFT pair takes {pair:.3g} s", (row(*item) for item in found.items()), HEADER)


def _peers(case: Case) -> dict[str, Callable[[], Figures]]:
    fans = {"FANS": case.fans} if shutil.which("FANS") else {}
    return fans | ({"muGrid": case.mugrid} if case.elastic and importlib.util.find_spec("muGrid") else {})


def voxel_conduction(n: int = 256) -> None:
    case = Case(n)
    _report("Conduction", case, **{"voxel, 2 ranks": functools.partial(case.voxel, 2)}, **_peers(case))


def voxel_elasticity(n: int = 128) -> None:
    case = Case(n, elastic=True)
    _report("Elasticity", case, **{"voxel, 2 ranks": functools.partial(case.voxel, 2)}, **_peers(case))


def voxel_large(n: int = 512) -> None:
    case = Case(n)
    _report("Conduction", case, **{"voxel, 2 ranks": functools.partial(case.voxel, 2)})


def voxel_mirror(n: int = 128) -> None:
    _report("Conduction", Case(n), **{"voxel, mirrored": Case(n, edges="mirror").voxel})


def voxel_error(n: int = 128) -> None:
    for title, elastic in (("Conduction", False), ("Elasticity", True)):
        _report(title, Case(n, elastic), **{"voxel, with its mesh error": Case(n, elastic, with_error=True).voxel})


SECTIONS = [voxel_conduction, voxel_elasticity, voxel_error, voxel_mirror, voxel_large]

if __name__ == "__main__":
    globals()[sys.argv[1]](int(sys.argv[2]), Path(sys.argv[3]))

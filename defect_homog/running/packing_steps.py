"""The steps of the adaptive loop for a [packing]: a higher degree, more particles, or more realizations.

Steps and shares are as in adaptive_steps.py. A new degree or count discards all realizations, so those come first.
"""

import math
from collections.abc import Iterator
from typing import Any

from defect_homog.estimates.answers import Answer
from defect_homog.material.packing import MAX_COUNT, MAX_SAMPLES
from defect_homog.meshing.packed import default_resolution
from defect_homog.meshing.settings import MAX_DEGREE
from defect_homog.results.run_data import RunData

#: The mesh is refined if its share of the allowed error exceeds this.
_MESH_SHARE = 0.45
#: The bias's estimate holds noise of up to about this share of the sampling error, which more samples reduce too.
_NOISE_IN_BIAS = 0.4
#: The particles are doubled if the rest of the bias exceeds this share of the allowed error.
_BIAS_SHARE = 0.4
#: Few samples overstate their error, so a step aims at this share of the samples that seem to be needed.
_FIRST_AIM = 0.6
#: The least and the greatest factor by which a step raises the number of samples.
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 8.0
#: No step expects the parts that more samples reduce to fall below this share.
_LEAST_TARGET = 0.2


def packing_steps(data: RunData, worst: Answer) -> Iterator[dict[str, Any]]:
    """Steps that would improve this answer, the best first."""
    packing, settings, shares = data.study.packing, data.study.mesh, worst.shares
    assert packing is not None
    mesh, bias, noise = (shares.get(part, 0.0) for part in ("discretization", "supercell", "sampling"))
    count, samples, degree = packing.count or 0, packing.samples or 0, data.mesh.degree
    if not math.isfinite(worst.share):
        return
    if shares["solver"] > _LEAST_TARGET:
        yield {"solver.tolerance": max(data.study.solver.tolerance * 0.1 * _LEAST_TARGET / shares["solver"], 1e-14)}
    if mesh > _MESH_SHARE:
        yield {"mesh.degree": min(degree + 1, MAX_DEGREE)}
        yield {"mesh.resolution": 2 * (settings.resolution or 0)}
    lasting_bias = max(bias - _NOISE_IN_BIAS * noise, 0)
    if lasting_bias > _BIAS_SHARE and 2 * count <= MAX_COUNT and "count" not in _given(data):
        resolution = max(default_resolution(2 * count, data.mesh.dimension), settings.resolution or 0)
        yield {"packing.count": 2 * count, "mesh.resolution": resolution}
    lasting = mesh + lasting_bias + shares["solver"]
    target = max(1 - lasting, _LEAST_TARGET * max(lasting, 1))
    if (falling := worst.share - lasting) > target:
        growth = min(max(_FIRST_AIM * (falling / target) ** 2, _LEAST_GROWTH), _MOST_GROWTH)
        for exponent in (1, 0.5, 0.25):  # the smaller steps are for a budget that is running out
            if growth**exponent >= _LEAST_GROWTH:
                yield {"packing.samples": min(math.ceil(samples * growth**exponent), MAX_SAMPLES)}


def _given(data: RunData) -> dict[str, Any]:
    """The keys of [packing] that the user set."""
    return data.adaptive.request["packing"] if data.adaptive else {}

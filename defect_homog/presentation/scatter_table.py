"""The table of a study's [[scatter]] entries: the keys whose values vary at random from cell to cell."""

import numpy as np

from defect_homog.material.composite import Material
from defect_homog.material.laws import Scatter, rule_of
from defect_homog.material.scatter import variables_of
from defect_homog.presentation.table import Table


def scatter_table(material: Material) -> Table:
    """Each key with its probability distribution, and the number of quadrature nodes that discretize that."""
    rows = [
        [one.law.key, one.law.law, _parameters(one.law), str(len(rule_of(one.law, one.stated, one.order).weights))]
        for one in variables_of(material)
    ]
    note = "Without scatter, each key has its stated value. The volume fractions are means over the scatter."
    return Table("scatter", "Scatter", ["key", "law", "parameters", "nodes"], rows, labels=2, notes=[note])


def _parameters(law: Scatter) -> str:
    if law.values is None:
        given = law.model_dump(include={"low", "high", "std", "radius"}, exclude_none=True)
        return ", ".join(f"{key} {value:.6g}" for key, value in given.items())
    values = np.array(law.values)
    if values.shape[1] > 1:
        return f"{len(values)} points"
    return f"{len(values)}, from {values.min():.4g} to {values.max():.4g}"

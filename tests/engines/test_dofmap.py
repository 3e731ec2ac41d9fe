"""Cells that are no parallelepipeds, as networks of resistors between points on a hexagon."""

import numpy as np
import pytest
from materials import assert_close

from defect_homog.engines.lattice.arrangements import ArrangementSolver
from defect_homog.engines.lattice.cell import CondensedCell
from defect_homog.engines.lattice.dofmap import BoundaryDofmap
from defect_homog.engines.lattice.ports.fitting import fit_basis

#: In fractional coordinates, a hexagon's vertices and edges, each with the shifts of its images.
VERTICES = [((-2 / 3, -2 / 3), [(1, 0), (0, 1), (1, 1)]), ((-1 / 3, -1 / 3), [(0, 0), (1, 0), (0, 1)])]
EDGES = [
    ((-1 / 3, -1 / 3), (-2 / 3, 1 / 3), [(0, 0), (1, 0)]),
    ((-1 / 3, -1 / 3), (1 / 3, -2 / 3), [(0, 0), (0, 1)]),
    ((-2 / 3, -2 / 3), (-1 / 3, -1 / 3), [(1, 0), (0, 1)]),
]


def network(vertices):
    rng = np.random.default_rng(vertices)
    on_edges = [(np.add(a, t * np.subtract(b, a)), shifts) for a, b, shifts in EDGES for t in np.linspace(0.1, 0.9, 6)]
    dofs = [(7 * n, s, np.add(x, s)) for n, (x, shifts) in enumerate(on_edges + VERTICES[:vertices]) for s in shifts]
    masters, shifts, points = map(np.array, zip(*(dofs[j] for j in rng.permutation(len(dofs))), strict=True))
    links = rng.uniform(0.1, 1, (2, len(dofs), len(dofs))) * [[[1]], [[4]]]
    links += links.mT
    matrices = np.array([np.diag(one.sum(axis=1)) - one for one in links])
    dofmap, order = BoundaryDofmap.of(masters, shifts, points, np.ones((len(dofs), 1)), 1)
    cell = CondensedCell(matrices[:, order][:, :, order].astype(np.longdouble), dofmap, symmetric=True)
    return cell, (masters // 7, shifts, points, matrices)


@pytest.mark.parametrize("vertices", [0, 1, 2])
def test_a_hexagonal_network_agrees_with_its_assembled_supercell(vertices):
    (cell, (masters, shifts, points, matrices)), states = network(vertices), np.array([[0, 1, 1], [0, 0, 1], [1, 0, 0]])
    size = 9 * (masters.max() + 1)
    stiffness, forces = np.zeros((size, size)), np.zeros((size, 2))
    for site in np.ndindex(3, 3):
        dofs = 9 * masters + (shifts + site) % 3 @ [3, 1]
        stiffness[np.ix_(dofs, dofs)] += matrices[states[site]]
        forces[dofs] += matrices[states[site]] @ points
    expected = points.T @ matrices[states].sum(axis=(0, 1)) @ points - forces.T @ np.linalg.pinv(stiffness) @ forces
    found = ArrangementSolver(cell, None, 3, np.full(2, 0.5), 1e-11, np.inf).tensors(states[None])
    assert_close(found[0], expected / 9, 1e-10)


def test_each_edge_of_a_hexagon_ends_at_one_vertex_of_each_kind():
    ports = network(2)[0].dofmap.ports
    assert [(port.size, len(port.images)) for port in ports] == [(1, 3)] * 2 + [(6, 2)] * 3
    assert [[len(port.offsets_to(other)) for other in ports] for port in ports] == [[0] * 5] * 2 + [[1, 1, 0, 0, 0]] * 3


@pytest.mark.parametrize(("vertices", "kept"), [(0, 6), (1, 4), (2, 2)])
def test_the_smallest_basis_holds_the_affine_fields_whichever_vertices_are_in_holes(vertices, kept):
    cell = network(vertices)[0]
    samples = np.random.default_rng(0).normal(size=(len(cell.dofmap.masters), 80))
    dofmap, basis = fit_basis(cell, samples, min_energy=np.inf)
    assert dofmap.master_count == kept
    assert_close(basis @ dofmap.affine, cell.dofmap.affine, 1e-12)
    values = np.random.default_rng(1).normal(size=(3, 3, kept))
    traces = dofmap.spread(values) @ basis.T
    images = cell.dofmap.assemble(np.ones_like(traces))
    assert_close(cell.dofmap.spread(cell.dofmap.assemble(traces) / images), traces, 1e-12)  # they are continuous

"""The stiffness of imperfect interfaces, and other integrals over facets. Both finite element engines use them.

An interface of compliance K adds the energy j . j / K, where j is the jump of the field. That fails as K goes to 0:
the matrix becomes ill-conditioned, and a curved interface that should slide locks. So where K is below the compliance
k of the adjacent element, Nitsche's method takes over (Hansbo and Hansbo, 2004). With the traction t in that element
and e = max(k - K, 0), the energy is

    (j + e t) . (j + e t) / (K + e) - e t . t,

in the normal and the tangential directions separately. The exact solution, which has j = K t, satisfies this for any e.

Where the meshes of opposite faces of the cell do not match, a *tie* enforces periodicity by the same terms with K = 0.
It is integrated on *pieces*, the intersections of a facet with one of the opposite face.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from defect_homog.base.arrays import Floats, Ints, symmetric_part
from defect_homog.engines.medium import Medium, directions_of, traction_operator
from defect_homog.meshing.dofmap import Facets, Ties
from defect_homog.meshing.elements import facet_nodes, quadrature, tabulate
from defect_homog.meshing.facets import facet_quadrature

#: Facets are integrated in batches of this many, which limits the memory.
_BATCH = 256
#: Pieces are integrated in batches whose matrices have about this many entries.
_BATCH_ENTRIES = 2**22
#: Where part of a tied facet faces a hole, its nodes are kept near an affine field by this share of the penalty.
_STABILIZATION = 1e-6


def element_strains(medium: Medium, elements: Ints, points: Floats) -> tuple[Floats, Floats]:
    """At reference points: the strains (n, points, loads, dofs) of elements' dofs, and |det J| (n, points).

    An element's dofs are its nodal values, component by component, and then the generalized plane strain dofs.
    """
    mesh, kinematics = medium.mesh, medium.kinematics
    jacobians, gradients = mesh.jacobians(points, elements), tabulate(mesh.cell_type, mesh.degree, points)[1]
    operators = kinematics.operator.reshape(-1, mesh.dimension) @ np.linalg.inv(jacobians)
    nodal = (operators @ gradients).reshape(*jacobians.shape[:2], kinematics.loads, -1)
    uniform = np.eye(kinematics.loads)[:, kinematics.generalized]
    strains = np.concatenate([nodal, np.broadcast_to(uniform, (*nodal.shape[:2], *uniform.shape))], axis=3)
    return strains, np.abs(np.linalg.det(jacobians))


def element_dofs(medium: Medium, state: int, places: Ints) -> Ints:
    """(n, dofs) of some of a state's elements. Its dofs are c * node + component, and then the generalized ones."""
    dofmap, kinematics = medium.dofmap.states[state], medium.kinematics
    generalized = kinematics.components * len(dofmap.sources) + np.arange(kinematics.generalized.sum())
    return np.hstack([_nodal_dofs(medium, dofmap.nodes[places]), np.tile(generalized, (len(places), 1))])


def assembled(medium: Medium, state: int, blocks: list[tuple[Ints, Floats]]) -> sparse.csr_array:
    """The sum of local matrices (n, m, m) on their dofs (n, m), as a matrix on all of a state's dofs."""
    kinematics = medium.kinematics
    size = kinematics.components * len(medium.dofmap.states[state].sources) + kinematics.generalized.sum()
    if not blocks:
        return sparse.csr_array((int(size),) * 2)
    dofs, entries = blocks[0] if len(blocks) == 1 else map(np.concatenate, zip(*blocks, strict=True))
    # A sparse product sums the rows of all local matrices, without the sorting that a list of entries would need.
    dofs = dofs.astype(np.int32 if entries.size < 2**31 else np.int64)
    places = np.arange(dofs.size + 1, dtype=dofs.dtype)
    rows = sparse.csr_array(
        (entries.ravel(), dofs.repeat(dofs.shape[1], axis=0).ravel(), dofs.shape[1] * places), (dofs.size, size)
    )
    return sparse.csr_array((np.ones(dofs.size), (dofs.ravel(), places[:-1])), (size, dofs.size)) @ rows


def interface_matrix(medium: Medium, state: int) -> sparse.csr_array:
    """The stiffness of all the interfaces and ties of a state, on its dofs."""
    dofmap = medium.dofmap.states[state]
    facets = dofmap.interfaces
    # The traction is taken from the softer side, so that a stiff phase does not make the penalty needlessly large.
    own, other = (_stiffness(medium, state, dofmap.elements[side]) for side in (facets.elements, facets.neighbours))
    is_softer = (facets.neighbours < 0) | (own < other) | ((own == other) & (facets.elements < facets.neighbours))
    blocks = []
    for local in np.unique(facets.local):
        chosen = np.flatnonzero(is_softer & (facets.local == local))
        for start in range(0, len(chosen), _BATCH):
            batch = facets.take(chosen[start : start + _BATCH])
            dofs = np.hstack([element_dofs(medium, state, batch.elements), _nodal_dofs(medium, batch.opposite)])
            blocks.append((dofs, _local_matrices(medium, state, batch, local)))
    return sum(_tie_matrices(medium, state), assembled(medium, state, blocks))


def boundary_forces(medium: Medium, state: int) -> Floats:
    """(boundary nodes, c, loads): the nodal forces that each uniform unit stress exerts on a state's faces."""
    mesh, dofmap, kinematics = medium.mesh, medium.dofmap.states[state], medium.kinematics
    forces = np.zeros((medium.dofmap.boundary_count, kinematics.components, kinematics.loads))
    for local in np.unique(dofmap.faces.local):
        chosen = dofmap.faces.local == local
        points, normals, weights = facet_quadrature(mesh, dofmap.elements[dofmap.faces.elements[chosen]], local)
        values = tabulate(mesh.cell_type, mesh.degree, points)[0][:, facet_nodes(mesh.cell_type, mesh.degree)[local]]
        tractions = traction_operator(kinematics, normals)
        np.add.at(forces, dofmap.faces.opposite[chosen], np.einsum("fq,qn,fqia->fnia", weights, values, tractions))
    if (overlaps := medium.dofmap.overlaps) is not None:
        pieces, rule = dofmap.ties.pieces, overlaps.rule
        terms = (rule.weights[pieces], rule.lower[pieces], traction_operator(kinematics, overlaps.normals[pieces]))
        np.add.at(forces, dofmap.ties.opposite, np.einsum("fq,fqn,fia->fnia", *terms))
    return forces


def _tie_matrices(medium: Medium, state: int) -> Iterator[sparse.csr_array]:
    """The stiffness of the ties between unmatched faces, as matrices to be summed."""
    mesh, dofmap, overlaps = medium.mesh, medium.dofmap.states[state], medium.dofmap.overlaps
    if overlaps is None or not len((ties := dofmap.ties).pieces):
        return
    elements, areas = dofmap.elements[ties.elements], overlaps.areas(overlaps.upper)[ties.pieces]
    volumes = mesh.weights(mesh.quadrature_degree).sum(axis=1)[elements]
    penalties = _penalty(medium, state, elements, areas / volumes)
    dofs = np.hstack([element_dofs(medium, state, ties.elements), _nodal_dofs(medium, ties.opposite)])
    for batch in np.array_split(np.arange(len(dofs)), 1 + dofs.size * dofs.shape[1] // _BATCH_ENTRIES):
        matrices = _piece_matrices(medium, state, Ties._make(part[batch] for part in ties), penalties[batch])
        first = np.flatnonzero(np.diff(dofs[batch], axis=0, prepend=-1).any(axis=1))  # of each pair of facets
        yield assembled(medium, state, [(dofs[batch][first], np.add.reduceat(matrices, first))])

    first = np.unique(overlaps.lower[ties.pieces], return_index=True)[1]
    first = first[overlaps.coverage(ties.pieces)[first] < 1 - _STABILIZATION]
    if len(first):
        points = mesh.fractional[mesh.nodes_of_facets(overlaps.lower[ties.pieces[first]])]
        points = points - points.mean(axis=1, keepdims=True)
        curved = np.eye(points.shape[1]) - 1 / points.shape[1] - points @ np.linalg.pinv(points, rtol=1e-10)
        sizes = _STABILIZATION * (penalties * overlaps.areas(overlaps.lower)[ties.pieces])[first]
        matrices = np.kron(np.eye(medium.kinematics.components), sizes[:, None, None] * curved)
        yield assembled(medium, state, [(_nodal_dofs(medium, ties.opposite[first]), matrices)])


def _piece_matrices(medium: Medium, state: int, ties: Ties, penalties: Floats) -> Floats:
    """(n, m, m), on the dofs of each piece's element and then on those of the facet that it is tied to."""
    mesh, overlaps, elements = medium.mesh, medium.dofmap.overlaps, medium.dofmap.states[state].elements[ties.elements]
    assert overlaps is not None
    points, lower, weights = (part[ties.pieces] for part in overlaps.rule)
    jumps = _jumps(medium, tabulate(mesh.cell_type, mesh.degree, points)[0], lower)
    strains, moduli = element_strains(medium, elements, points)[0], moduli_at(medium, state, elements, points)
    normal_part, shape = traction_operator(medium.kinematics, overlaps.normals[ties.pieces, None]), jumps.shape
    trial, test = np.zeros((2, len(elements), shape[1] * shape[2], shape[3]))
    for tractions, one in ((trial, moduli), (test, moduli.mT)):
        tractions.reshape(shape)[..., : strains.shape[3]] = normal_part @ one @ strains
    weighted, jumps = (weights[..., None, None] * jumps).reshape(trial.shape), jumps.reshape(trial.shape)
    springs = (penalties[:, None] * np.sign(weights)).repeat(shape[2], axis=1)[..., None]  # always a positive energy
    return weighted.mT @ (springs * jumps + trial) + test.mT @ weighted


def _jumps(medium: Medium, own: Floats, other: Floats) -> Floats:
    """The map (..., c, dofs) from dofs to the jump, given the shape functions' values (..., nodes) on both sides."""
    unit, generalized = np.eye(medium.kinematics.components), medium.kinematics.generalized.sum()
    own, other = (np.kron(unit, part[..., None, :]) for part in (own, other))
    return np.concatenate([-own, np.zeros((*own.shape[:-1], generalized)), other], axis=-1)


def _penalty(medium: Medium, state: int, elements: Ints, areas_over_volumes: Floats) -> Floats:
    """(n,): the penalty 1 / k. By the inverse trace inequality, it keeps the facets' terms below half the energy."""
    constant = 2 * medium.mesh.facets_per_element * (medium.mesh.degree + 1) ** 2
    return constant * areas_over_volumes * _stiffness(medium, state, elements)


def _local_matrices(medium: Medium, state: int, facets: Facets, local: int) -> Floats:
    """(n, m, m), on the dofs of each facet's element and then on those of its other side."""
    mesh, kinematics, elements = medium.mesh, medium.kinematics, medium.dofmap.states[state].elements[facets.elements]
    points, normals, weights = facet_quadrature(mesh, elements, local)
    values, on_facet = tabulate(mesh.cell_type, mesh.degree, points)[0], facet_nodes(mesh.cell_type, mesh.degree)[local]
    jumps = _jumps(medium, values, values[:, on_facet])

    strains, determinants = element_strains(medium, elements, points)
    strains = np.pad(strains, [(0, 0), (0, 0), (0, 0), (0, jumps.shape[2] - strains.shape[3])])
    moduli, normal_part = moduli_at(medium, state, elements, points), traction_operator(kinematics, normals)
    trial, test = (normal_part @ one @ strains for one in (moduli, moduli.mT))

    volumes = determinants.min(axis=1) * quadrature(mesh.cell_type, 0)[1].sum()
    element_compliance = 1 / _penalty(medium, state, elements, weights.sum(axis=1) / volumes)[:, None]
    given = facets.compliances * medium.scale / mesh.length
    added, spring = np.maximum(element_compliance - given, 0), 1 / np.maximum(element_compliance, given)
    directions = directions_of(kinematics, normals)

    def term(left: Floats, factors: Floats, right: Floats) -> Floats:
        weighted = np.einsum("fq,fk,kfqij->fqij", weights, factors, directions) @ right
        left = np.broadcast_to(left, weighted.shape).reshape(len(elements), -1, jumps.shape[2])
        return left.mT @ weighted.reshape(left.shape)

    coupling = term(jumps, added * spring, trial) + term(test, added * spring, jumps)
    return term(jumps, spring, jumps) + coupling - term(test, added * (1 - added * spring), trial)


def _nodal_dofs(medium: Medium, nodes: Ints) -> Ints:
    c = medium.kinematics.components
    return (c * nodes[:, None] + np.arange(c)[:, None]).reshape(len(nodes), c * nodes.shape[1])


def _stiffness(medium: Medium, state: int, elements: Ints) -> Floats:
    """(n,): the largest ratio of |stress|^2 to the energy density in each element."""
    rows, places = np.unique(medium.rows[state, elements], return_inverse=True)
    moduli = medium.table[rows]
    return np.linalg.eigvalsh(moduli.mT @ np.linalg.solve(symmetric_part(moduli), moduli)).max(axis=(1, 2))[places]


def moduli_at(medium: Medium, state: int, elements: Ints, points: Floats) -> Floats:
    """(n, 1 or points, loads, loads). Moduli that vary are fitted to those at each element's quadrature points."""
    mesh, moduli = medium.mesh, medium.table[medium.rows[state, elements]]
    if moduli.shape[1] == 1:
        return moduli
    known = quadrature(mesh.cell_type, medium.quadrature_degree)[0]
    wanted, given = (tabulate(mesh.cell_type, mesh.degree, one)[0] for one in (points, known))
    return (wanted @ np.linalg.pinv(given) @ moduli.reshape(*moduli.shape[:2], -1)).reshape(
        len(moduli), -1, *moduli.shape[2:]
    )

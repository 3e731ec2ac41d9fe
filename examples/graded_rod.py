"""Phases that are functions of position, against the closed forms of the paper's appendix."""

import numpy as np

import defect_homog as dh

material = dh.Material(
    phases={"sound": lambda x: 2 + np.cos(2 * np.pi * x[0]), "damaged": lambda x: 1 + x[0]},
    cell=dh.Cell(dimension=1, background="sound"),
    defects=[dh.Defect(background="damaged")],
)
computed = dh.expand(material, N=10, mesh=dh.Mesh(resolution=100, degree=3))
exact = dh.Rod.from_profiles(lambda x: 2 + np.cos(2 * np.pi * x), lambda x: 1 + x).expansion(N=10)

print("computed A0, A1, A2:", computed.coefficients.ravel())
print("exact:              ", exact.coefficients.ravel())

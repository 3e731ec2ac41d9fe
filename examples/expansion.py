"""The paper's first material from Python: the expansion, and a Monte Carlo check of it."""

import defect_homog as dh

material = dh.Material(
    phases={"matrix": 20.0, "fibre": 120.0},
    cell=dh.Cell(dimension=2, background="matrix", shapes=[dh.Ball(center=(0.5, 0.5), radius=0.3, phase="fibre")]),
    defects=[dh.Defect(name="missing fibre", shapes=[])],
)
mesh = dh.Mesh(resolution=10, degree=2)

expansion = dh.expand(material, N=20, mesh=mesh)
check = dh.sample(material, N=20, eta=0.2, samples=40, control_variates=True, mesh=mesh).controlled

print(f"second order: {expansion(0.2)[0, 0]:.4f}")
print(f"Monte Carlo:  {check.mean[0, 0]:.4f} +/- {check.stderr[0, 0]:.4f}")

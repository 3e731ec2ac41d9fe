"""How much does the arrangement of the fibres matter? One glass ply: hexagonal, scattered about that, and random.

All three have 55 % of equal fibres, and no two fibres come closer than 5 % of their diameter. The table gives the
moduli, and the largest principal stress in the resin under a transverse stress of 50 MPa. It takes about a minute.
"""

import math

import defect_homog as dh

FRACTION, GAP = 0.55, 0.05
RADIUS = math.sqrt(FRACTION * math.sqrt(3) / (2 * math.pi))  # where neighbours in the lattice are 1 apart

PLY = {
    "physics": "elasticity",
    "frame": "lamina",  # axis 1 is along the fibres
    "phases": {"epoxy": {"E": 3500, "nu": 0.35}, "glass": {"E": 72000, "nu": 0.22}},
    "loads": [dh.Load("transverse", stress=[0, 50, 0, 0, 0, 0])],
    "accuracy": 1e-2,
    "accuracy_of": ["E2", "G12"],
}
LATTICE = dh.Cell(lattice="hexagonal", background="epoxy", shapes=[dh.Ball([0, 0], RADIUS, "glass")])
ARRANGEMENTS = {
    "hexagonal": {"cell": LATTICE},
    "scattered": {
        "cell": LATTICE,
        "scatter": [dh.Scatter("cell.shapes.0.center", "ball", radius=0.5 - RADIUS * (1 + GAP))],
    },
    "random": {"cell": dh.Cell(2, background="epoxy"), "packing": dh.Packing("glass", FRACTION, gap=GAP)},
}


def row(result: dh.Result) -> dict[str, str]:
    """The moduli in GPa, and the peak in MPa that is exceeded around one fibre in 10, and one in 100."""
    constants = result.constants()
    cells = {name: f"{constants[name] / 1000:.3g}" for name in ("E1", "E2", "G12")}
    for level in result.peak_quantiles:
        if (level["phase"], level["measure"]) == ("epoxy", "max_principal") and level["exceeded_in"] >= 0.01:
            cells[f"1 in {1 / level['exceeded_in']:.0f}"] = f"{level['value']:.0f} +/- {level['error']:.0f}"
    return cells


if __name__ == "__main__":
    rows = {name: row(dh.run(dh.Study(**PLY, **arrangement))) for name, arrangement in ARRANGEMENTS.items()}
    for name, cells in [("", rows["random"].keys()), *((name, one.values()) for name, one in rows.items())]:
        print(f"{name:10}", *(f"{cell:>11}" for cell in cells))

"""Our numbers beside exact and independently computed ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import defect_homog as dh

type Row = tuple[str, float, float]  #: what, ours, the reference


def run(name: str, **changes: Any) -> dh.Result:
    """A built-in study's material, with only what is asked for here."""
    return dh.run(
        dh.read_study(
            name, {"eta": [], "expansion": None, "monte_carlo": None} | changes | {"mesh.estimate_error": False}
        )
    )


def periodic(shapes: list[Any], a: float, b: float, lattice: Any = None, **mesh: Any) -> float:
    material = dh.Material(phases={"a": a, "b": b}, cell=dh.Cell(background="a", shapes=shapes, lattice=lattice))
    return dh.homogenize(material, mesh=dh.Mesh(degree=3, **mesh))[0, 0]


def rows() -> Iterator[Row]:
    multipole = {2: (-11.6761685, 1.4594177), 3: (-12.0651493, 1.9685521), 5: (-12.2556599, 2.2232217)}
    discs = run("inclusions", mesh={"resolution": 20, "degree": 3}, expansion={"N": list(multipole)})
    yield "Material 1, degree 3, resolution 20: A0 (multipole)", discs.periodic[0, 0], 30.1354402
    for found, (A1, A2) in zip(discs.expansions, multipole.values(), strict=True):
        yield f"A1, N = {found.N}", found.A1[0, 0], A1
        yield f"A2, N = {found.N}", found.A2[0, 0], A2
    for name, label in (("inclusions", "Built-in `inclusions`"), ("paper-inclusions", "The paper's mesh")):
        found = run(name, expansion={"N": 5}).expansions[0]
        yield f"{label}: A0", found.A0[0, 0], 30.1354402
        yield "A1, N = 5", found.A1[0, 0], multipole[5][0]
        yield "A2, N = 5", found.A2[0, 0], multipole[5][1]

    stripes = run("laminate", mesh={"resolution": 40, "degree": 3}, expansion={"N": 5}).expansions[0]
    yield "Material 2, degree 3, resolution 40: A0 (1,1), exact", stripes.A0[0, 0], 240 / 7
    for entry, A1, A2 in (((0, 0), 25.56, 7.69), ((0, 1), 9.69, -9.88), ((1, 1), -50.56, 22.79)):
        yield f"A1 ({entry[0] + 1},{entry[1] + 1}), N = 5, known to 3 digits", stripes.A1[entry], A1
        yield f"A2 ({entry[0] + 1},{entry[1] + 1})", stripes.A2[entry], A2

    def square(low: float, high: float) -> dh.Box:
        return dh.Box(lower=(low, low), upper=(high, high), phase="b")

    def disc(radius: float) -> dh.Ball:
        return dh.Ball(center=(0, 0), radius=radius, phase="b")

    yield (
        "Square inclusion, 10 in 1, grading 30 (Obnosov)",
        periodic([square(0.25, 0.75)], 1, 10, grading=30),
        (31 / 13) ** 0.5,
    )
    yield (
        "Checkerboard of 1 and 4, grading 100 (Keller)",
        periodic([square(0, 0.5), square(0.5, 1)], 1, 4, grading=100),
        2,
    )
    yield "Square array of discs, 10 in 1 (multipole)", periodic([disc(0.3)], 1, 10, resolution=20), 1.6029419
    for unit in (1, 1e-5):
        lattice, radius = unit * np.array([[1, 0], [0.5, 0.75**0.5]]), unit * (0.5 * 0.75**0.5 / np.pi) ** 0.5
        yield (
            f"Hexagonal array at 50 %, pitch {unit:g}",
            periodic([disc(radius)], 1, 10, lattice, resolution=20),
            2.386467,
        )

    rod, exact = run("rod", expansion={"N": 20}).expansions[0], dh.Rod(40, 20).expansion(20)
    yield "`rod`: A1, N = 20 (closed form)", rod.A1.item(), exact.A1.item()
    yield "A2", rod.A2.item(), exact.A2.item()
    sphere = {"cell.shapes": [], "defects.0.shapes": dh.read_study("spheres").cell.shapes, "mesh.degree": 2}
    dilute = run("spheres", expansion={"N": [2, 3, 4], "order": 1}, **sphere).limit
    yield "One sphere, degree 2, resolution 8: limit of A1", dilute.A1[0, 0], 60 * (4 / 3 * np.pi * 0.027) * 100 / 160

    limit, far = (
        run("paper-inclusions", expansion={"N": [5, 10, 20]}).limit,
        run("paper-inclusions", expansion={"N": 512}),
    )
    yield "`limit` from N = 5, 10, 20 against N = 512: A1", limit.A1[0, 0], far.expansions[0].A1[0, 0]
    yield "A2", limit.A2[0, 0], far.expansions[0].A2[0, 0]


def whole_curve(name: str) -> str:
    sampling = {"N": 20, "samples": 200, "control_variates": True}
    result = run(name, eta=np.arange(1, 10) / 10, expansion={"N": 20, "two_sided": True}, monte_carlo=sampling)
    means, errors = np.array([(one.controlled.mean[0, 0], one.controlled.stderr[0, 0]) for one in result.monte_carlo]).T
    gaps = np.abs(result.predict(result.study.eta)[:, 0, 0] / means - 1)
    at = {
        name: abs(value[0][0] / means[3] - 1)
        for name, value in result.summary["predictions"][3].items()
        if "order" in name
    }
    gain = result.summary["monte_carlo"][3]["controlled"]["variance_reduction"][0][0]
    cells = [*at.values(), gaps[3], gaps.max(), (errors / means)[gaps.argmax()]]
    return f"| `{name}` | " + " | ".join(f"{cell:.1e}" for cell in cells) + f" | {gain:,.0f} |"


def exact(seed: int) -> None:
    print("| Case | Ours | Reference | Relative difference |\n| --- | --- | --- | --- |")
    for what, ours, reference in rows():
        print(f"| {what} | {ours:.9g} | {reference:.9g} | {abs(ours / reference - 1):.1e} |", flush=True)
    print(
        "\n| Study | First order | Second order | Two-sided | Two-sided, worst eta | Its stderr | Variance reduction |"
    )
    print("| --- " * 7 + "|", *map(whole_curve, ("paper-inclusions", "paper-laminate")), sep="\n")

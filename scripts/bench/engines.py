"""The engines against each other, and against whole-supercell solvers."""

import functools
import json
import shutil
import sys
import tempfile
import time

from harness import HERE, Figures, compare, freefem, measure, output_of, row, table, whole_run

MATERIALS = {"material 1": "paper-inclusions", "material 2": "paper-laminate"}
RELEASE_2 = "23e8016"


def against_whole_supercells(name: str, study: str, N: int, with_freefem: bool = False) -> None:
    case = functools.partial(functools.partial, measure, study=study, N=N)
    found = compare(
        bare=case("bare", samples=2 if N > 20 else 1),
        fem=case("fem", samples=2 if N > 20 else 1),
        lattice=case("lattice", samples=40),
        A2=case("A2"),
        **({"freefem": freefem} if with_freefem and shutil.which("FreeFem++") else {}),
    )
    for other in ("bare", "fem"):
        if abs(found[other]["A11"] / found["lattice"]["A11"] - 1) > 2e-9:
            sys.exit(f"{other} and lattice disagree on {name}: {found}")
    found["floor"] = {"seconds": found["lattice"]["floor"]}
    labels = {
        "freefem": "FreeFem++",
        "bare": "DOLFINx, CG and GAMG",
        "fem": "`fem` engine",
        "lattice": "`lattice` engine, mean of 40",
        "floor": "floor: its FFTs and matrix products",
        "A2": "A2, all pairs, with set-up",
    }
    rows = (row(label, found[key], found["bare"]) for key, label in labels.items() if key in found)
    table(f"One realization of {name}, N = {N}", rows)


def realizations() -> None:
    for name, study in MATERIALS.items():
        against_whole_supercells(name, study, 80, with_freefem=name == "material 1")


def against_release_2() -> None:
    """It needs a git checkout. The release is measured by its own script, with the same libraries."""
    with tempfile.TemporaryDirectory() as folder:
        output_of("git", "-C", HERE.parents[1], "archive", "--output", archive := f"{folder}/release.tar", RELEASE_2)
        shutil.unpack_archive(archive, folder, filter="data")

        def released(study: str) -> Figures:
            script = f"{folder}/scripts/bench/measure.py"
            return json.loads(
                output_of("env", f"PYTHONPATH={folder}", sys.executable, script, "lattice", study, 80, 40)
            )

        for name, study in MATERIALS.items():
            case = functools.partial(functools.partial, measure, study=study, N=80)
            found = compare(
                bare=case("bare", samples=2), now=case("lattice", samples=40), then=functools.partial(released, study)
            )
            labels = {"bare": "DOLFINx, CG and GAMG", "now": "`lattice` engine", "then": "the same in release 2"}
            table(f"One realization of {name}, N = 80", (row(labels[key], found[key], found["bare"]) for key in found))


def spheres() -> None:
    against_whole_supercells("`spheres`", "spheres", 12)


def scale() -> None:
    rows = []
    for name, study in MATERIALS.items():
        found = compare(
            small=functools.partial(measure, "lattice", study, 80, 40),
            large=functools.partial(measure, "lattice", study, 256, 4),
        )
        cases = [(80, "40 realizations", found["small"]), (256, "4 realizations", found["large"])]
        cases += [(256, "40 realizations", measure("lattice", study, 256, 40))] if name == "material 1" else []
        cases += [(1024, "1 realization", measure("lattice", study, 1024)), (1024, "A2", measure("A2", study, 1024))]
        rows += [
            (
                name,
                str(N),
                what,
                f"{one['seconds']:.3g} s",
                f"{1e6 * one['seconds'] / N**2:.2g}",
                f"{one['bytes'] / 1e9:.2f} GB",
            )
            for N, what, one in cases
        ]
    table("Large supercells on the lattice engine", rows, ("", "N", "", "time each", "µs per cell", "peak memory"))


def ranks() -> None:
    sweeps = {
        "sweep at N = 80, 3 x 200 samples": ["expansion.N=5", "monte_carlo.N=80", "monte_carlo.samples=200"],
        "sweep over N = 5, 10, 40, 160, 3 x 50 samples": [
            "expansion.N=5",
            "monte_carlo.N=[5,10,40,160]",
            "monte_carlo.samples=50",
        ],
    }
    cases = {label: functools.partial(whole_run, "paper-laminate", changes) for label, changes in sweeps.items()}
    cases["one `fem` solve at N = 80"] = functools.partial(measure, "fem", "paper-inclusions", 80, 2)
    rows = []
    for label, case in cases.items():
        one, two = compare(one=functools.partial(case, ranks=1), two=functools.partial(case, ranks=2)).values()
        rows.append(
            (label, f"{one['seconds']:.3g} s", f"{two['seconds']:.3g} s", f"{one['seconds'] / two['seconds']:.2f}")
        )
    table("Two ranks against one", rows, ("", "one rank", "two ranks", "speed-up"))


def auto() -> None:
    def sweep(N: int, samples: int, *changes: str) -> list[str]:
        tables = ("expansion={N=1, order=1}", f"monte_carlo={{N={N}, samples={samples}}}")
        return ["eta=0.4", *tables, *changes, "mesh.estimate_error=false"]

    cases = {
        "material 1, N = 80, 1 sample": ("paper-inclusions", sweep(80, 1)),
        "material 2, N = 5, 400 samples": ("paper-laminate", sweep(5, 400)),
        "material 2 at contrast 1e6, N = 30, 4 samples": ("paper-laminate", sweep(30, 4, "phases.stripe=2e7")),
        "material 1, degree 3, resolution 60, N = 1": ("inclusions", sweep(1, 1, "mesh={resolution=60, degree=3}")),
        "spheres, N = 6, 4 samples": ("spheres", sweep(6, 4)),
        "spheres, degree 2, N = 2, 1 sample": ("spheres", sweep(2, 1, "mesh.degree=2")),
    }
    rows = []
    for label, (study, changes) in cases.items():
        runs = {
            name: functools.partial(whole_run, study, [*changes, f"solver.engine={name}"])
            for name in ("lattice", "fem", "auto")
        }
        lattice, fem, chosen = (one["seconds"] for one in compare(**runs).values())
        rows.append((label, f"{lattice:.3g} s", f"{fem:.3g} s", f"{chosen:.3g} s", f"{chosen / min(lattice, fem):.2f}"))
    table("The choice of `auto`, in whole runs", rows, ("", "`lattice`", "`fem`", "`auto`", "`auto` / faster"))


def paper() -> None:
    def script() -> Figures:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            output_of(HERE.parent / "reproduce_paper.sh", folder)
            return {"seconds": time.perf_counter() - start}

    found = compare(script=script, **({"freefem": freefem} if shutil.which("FreeFem++") else {}))
    rows = [("`scripts/reproduce_paper.sh`, two ranks", f"{found['script']['seconds']:.3g} s")]
    if "freefem" in found:
        each = found["freefem"]["seconds"]
        samples = 240 * sum(N**2 for N in range(5, 81, 5)) / 80**2
        rows.append(("one FreeFem++ realization at N = 80", f"{each:.3g} s"))
        rows.append(("the script, in such realizations", f"{found['script']['seconds'] / each:.2f}"))
        rows.append(("its 3,840 realizations in FreeFem++, *extrapolated* by cells", f"{samples * each / 3600:.2g} h"))
    table("The whole paper", rows, ("", "time"))


SECTIONS = (realizations, against_release_2, spheres, scale, ranks, auto, paper)

"""The accuracy suite, on seeded materials: do met answers have their accuracy, and do runs keep their budget?"""

from typing import Any
from unittest import mock

import numpy as np
from error_bars import Random, Table, ball, contrast, random_material

import defect_homog as dh
from defect_homog.base.machine import processor_seconds
from defect_homog.running import adaptive_loop

MATERIALS, ASKED = 40, (1e-3, 1e-4)
#: A sixth of the default budget keeps the suite to half an hour.
BUDGET, FINER = 100, {"accuracy": 1e-5, "budget": 60}
#: In core-seconds. It is too little for about half of the runs.
SMALL_BUDGET = 5


def material(random: Random, number: int) -> Table:
    """Of every ten, two are elastic, one is in 3D, and one is a random checkerboard."""
    study = random_material(random, 1e3)[0]
    if number % 10 in (0, 5):
        moduli = {"a": 1, "b": contrast(random, 30), "c": contrast(random, 10)}
        phases = {name: {"E": E, "nu": random.uniform(0.1, 0.42)} for name, E in moduli.items()}
        study |= {"physics": "elasticity", "phases": phases}
    elif number % 10 == 3:
        study["cell"] = {"background": "a", "shapes": ball([0.5] * 3, random.uniform(0.2, 0.4))}
    elif number % 10 == 7:
        squares = {"cell": {"dimension": 2, "background": "a"}, "defects": {"background": "b"}, "eta": 0.5}
        return squares | {"phases": {"a": 1, "b": contrast(random, 6)}}
    return study | {"eta": round(random.uniform(0.02, 0.5), 3)}


def answer(study: Table) -> dict[str, Any]:
    return dh.run(study).summary["answers"][0]


def trial(seed: int, number: int) -> list[tuple[bool, float, float]]:
    """For each accuracy: whether it is met, and the true error and the finer run's own, over that accuracy."""
    study = material(np.random.default_rng([seed, number]), number)
    exact = {"tensor": np.sqrt(study["phases"]["b"]) * np.eye(2), "error": 0} if number % 10 == 7 else None  # Dykhne
    finer = exact or answer(study | FINER)
    size = np.abs(finer["tensor"]).max()
    found = [(asked, answer(study | {"accuracy": asked, "budget": BUDGET})) for asked in ASKED]
    return [
        (
            one["met"],
            np.abs(np.subtract(one["tensor"], finer["tensor"])).max() / size / asked,
            finer["error"] / size / asked,
        )
        for asked, one in found
    ]


def timed(study: Table) -> tuple[bool, bool, float, float]:
    """Whether the answer is met and a step was stopped; the processor time in all, and after the first round."""
    complete, round_ends = adaptive_loop.complete, []

    def watched(*arguments: Any) -> bool:
        round_ends.append((complete(*arguments), processor_seconds()))
        return round_ends[-1][0]

    start = processor_seconds()
    with mock.patch.object(adaptive_loop, "complete", watched):
        met = answer(study)["met"]
    end = processor_seconds()
    return met, not round_ends[-1][0], end - start, end - round_ends[0][1]


def budget(seed: int = 0) -> None:
    print(f"| Asked for | Met in {SMALL_BUDGET} s | Stopped in a step | Worst time / budget | After the first round |")
    print("| --- " * 5 + "|")
    studies = [material(np.random.default_rng([seed, number]), number) for number in range(MATERIALS)]
    for asked in ASKED:
        runs = [timed(study | {"accuracy": asked, "budget": SMALL_BUDGET}) for study in studies]
        met, stopped, whole, later = np.transpose(runs)
        counts = f"{asked:.0e} | {met.sum():.0f} of {MATERIALS} | {stopped.sum():.0f}"
        print(f"| {counts} | {whole.max() / SMALL_BUDGET:.2f} | {later.max() / SMALL_BUDGET:.2f} |", flush=True)


def accuracy(seed: int = 0) -> None:
    """Each answer is compared with a run that is asked for much more."""
    print(
        "| Asked for | Met | Of those, within it | Worst error / asked | The finer run's error / asked: median, worst |"
    )
    print("| --- " * 5 + "|")
    for asked, (met, error, doubt) in zip(
        ASKED, np.transpose([trial(seed, n) for n in range(MATERIALS)], (1, 2, 0)), strict=True
    ):
        error = error[met > 0]
        cells = [f"{asked:.0e}", f"{len(error)} of {MATERIALS}", f"{(error <= 1).sum()}", f"{error.max():.2f}"]
        print("| " + " | ".join([*cells, f"{np.median(doubt):.3f}, {doubt.max():.2f}"]) + " |")

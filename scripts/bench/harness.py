"""What the benchmark's sections share: timing a command, comparing in rounds, and printing a table."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median

HERE = Path(__file__).parent
BIN = Path(sys.executable).parent
ENV = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

type Figures = dict[str, float]
type Row = tuple[str, ...]

rounds = 3


def _line(words: Iterable[object], ranks: int) -> list[str]:
    launcher = [shutil.which("mpirun", path=f"{BIN}:{ENV['PATH']}"), "-n", ranks] if ranks > 1 else []
    return list(map(str, [*launcher, *words]))


def output_of(*words: object, ranks: int = 1) -> str:
    done = subprocess.run(_line(words, ranks), env=ENV, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stderr}")
    return done.stdout


def measure(what: str, study: str, N: int, samples: int = 1, ranks: int = 1) -> Figures:
    return json.loads(output_of(sys.executable, HERE / "measure.py", what, study, N, samples, ranks=ranks))


def timed(*words: object, ranks: int = 1, env: dict[str, str] | None = None) -> Figures:
    """A command's wall time, and the peak memory of its largest process."""
    with tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen(_line(words, ranks), env=ENV | (env or {}), stdout=messages, stderr=messages)
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if process.returncode:
            messages.seek(0)
            sys.exit(f"{' '.join(map(str, words))} failed:\n{messages.read()}")
    return {"seconds": seconds, "bytes": 1024 * usage.ru_maxrss}


def whole_run(
    study: object,
    changes: Iterable[str] = (),
    ranks: int = 1,
    env: dict[str, str] | None = None,
    keep: Path | None = None,
) -> Figures:
    """The command from start to finish, as a user would time it. Its result goes to `keep`, if that is given."""
    with tempfile.TemporaryDirectory() as folder:
        sets = [word for change in changes for word in ("--set", change)]
        output = ("-o", keep or f"{folder}/out.h5", "--overwrite")
        return timed(sys.executable, "-P", "-m", "defect_homog", "run", study, *sets, *output, ranks=ranks, env=env)


def baseline_solve() -> Figures:
    """One realization of material 1 at N = 80 in plain DOLFINx, with CG and GAMG."""
    return measure("bare", "paper-inclusions", 80, 2)


def freefem() -> Figures:
    text = output_of("FreeFem++", "-nw", "-v", 0, HERE / "supercell.edp", "-N", 80, "-eta", 0.4)
    return {"seconds": float(re.findall(r"seconds (\S+)", text)[0])}


def compare(**contenders: Callable[[], Figures]) -> dict[str, Figures]:
    found = [{name: run() for name, run in contenders.items()} for _ in range(rounds)]
    return {name: {key: median(one[name][key] for one in found) for key in found[0][name]} for name in contenders}


def row(label: str, figures: Figures, baseline: Figures) -> Row:
    ratio = baseline["seconds"] / figures["seconds"]
    memory = f"{figures['bytes'] / 1e9:.2f} GB" if "bytes" in figures else ""
    return label, f"{figures['seconds']:.3g} s", f"{ratio:.3g}", memory


def table(title: str, rows: Iterable[Row], header: Row = ("", "time", "speed-up", "peak memory")) -> None:
    lines = [header, ("---",) * len(header), *rows]
    print(f"\n**{title}**\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)

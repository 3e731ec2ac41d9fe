#!/usr/bin/env python3
"""Run the code blocks of the README, the tutorial and the recipes, and compare the output that those pages show.

    .venv/bin/python scripts/check_manual.py [--slow] [--update] [PAGE.md ...]

Each page runs from top to bottom, in a scratch folder of its own that holds a copy of examples/ and meshes/.

| A block | Is |
| --- | --- |
| after a line that ends in `NAME`: | saved as the file NAME |
| of sh or python | run, and must succeed |
| of text | output of the block before it: each of its paragraphs must be one that was printed |
| after the line <!-- slow --> | run only with --slow, since it takes minutes or needs Slurm |

--update writes the printed paragraphs into the pages. For Slurm, start this script under scripts/slurm/one-node.sh.
"""

import argparse
import difflib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "docs/tutorial.md", *sorted(ROOT.glob("docs/recipes/*.md"))]
BLOCK = re.compile(r"^(?P<lead>.*)\n+```(?P<language>\w*)\n(?P<code>(?s:.*?))^```$", re.MULTILINE)
#: The folders that commands use where they are, since the scripts find the installation from their own place.
IN_CHECKOUT = re.compile(r"(?<![\w/])(?=(scripts|\.venv)/)")
BIN = Path(sys.executable).parent
ENVIRONMENT = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "DEFECT_HOMOG_BIN": str(BIN), "COLUMNS": "80"}


def run(language: str, code: str, folder: Path) -> str:
    """The standard output of one block."""
    if language == "sh":
        line = ["bash", "-e", "-o", "pipefail", "-c", IN_CHECKOUT.sub('"$CHECKOUT"/', code)]
    elif language == "python":
        line = [sys.executable, "-c", code]
    else:
        raise ValueError(f"this block is neither a named file nor code to run:\n{code}")
    environment = os.environ | ENVIRONMENT | {"CHECKOUT": str(ROOT)}
    done = subprocess.run(line, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        raise ValueError(f"this block failed:\n{code}\n{done.stderr}")
    return done.stdout


def as_printed(shown: str, output: str) -> str:
    """For each paragraph that a page shows, the printed one that is most like it."""
    printed = output.strip("\n").split("\n\n")
    closest = (difflib.get_close_matches(one, printed, n=1, cutoff=0)[0] for one in shown.strip("\n").split("\n\n"))
    return "\n\n".join(closest) + "\n"


def with_real_output(page: str, folder: Path, slow: bool = False) -> str:
    """Run a page's blocks in the folder, and return the page with the output that they printed."""
    for name in ("examples", "meshes"):
        shutil.copytree(ROOT / name, folder / name)
    output = ""

    def handle(block: re.Match[str]) -> str:
        nonlocal output
        lead, language, code = block.groups()
        if file := re.search(r"`([\w-]+\.\w+)`:$", lead):
            (folder / file[1]).write_text(code)
        elif language == "text":
            return block[0].removesuffix(f"{code}```") + as_printed(code, output) + "```"
        elif slow or lead != "<!-- slow -->":
            output = run(language, code, folder)
        return block[0]

    return BLOCK.sub(handle, page)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--slow", action="store_true")
    parser.add_argument("--update", action="store_true")
    options, failures = parser.parse_args(), 0
    for path in options.pages:
        page = path.read_text()
        with tempfile.TemporaryDirectory() as folder:
            try:
                real = with_real_output(page, Path(folder), options.slow)
                problem = "".join(difflib.unified_diff(page.splitlines(True), real.splitlines(True), "page", "printed"))
            except ValueError as error:
                real, problem = page, str(error)
        if options.update and real != page:
            path.write_text(real)
        else:
            failures += bool(problem)
        print(f"{path.name}: {problem or 'ok'}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())

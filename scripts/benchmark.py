#!/usr/bin/env python3
"""Measure the engines against each other and against whole-supercell solvers, and print Markdown tables.

    .venv/bin/python scripts/benchmark.py [--rounds 3] [SECTION ...]

Each comparison is made in several rounds, its contenders one after the other, and medians are reported. Run it
on an otherwise idle machine, and trust the ratios more than the seconds.
"""

import argparse
import importlib
import os
import platform
import re
import sys
from pathlib import Path

AREAS = sorted(path for path in Path(__file__).with_name("bench").glob("*.py") if "\nSECTIONS" in path.read_text())
sys.path.insert(0, str(AREAS[0].parent))
SECTIONS = {section.__name__: section for area in AREAS for section in importlib.import_module(area.stem).SECTIONS}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()}")
    sys.modules["harness"].rounds = arguments.rounds
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{model[1] if model else platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for section in arguments.sections or SECTIONS:
        SECTIONS[section]()

#!/usr/bin/env python3
"""Print the tables of docs/method/validation.md.

.venv/bin/python scripts/validate.py [--seed 0] [SECTION ...]
"""

import argparse
import logging
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).with_name("validation")))

from answers import accuracy, budget
from coherent_cell import coherent, enumeration
from degrees import lower_degrees
from error_bars import coverage
from eshelby_peaks import peaks_3d
from exact_values import exact
from interfaces import cracks, interfaces
from packings import equilibrium, hard_packings, packing_meshes, packing_peaks, packings
from peaks import peak_values, peaks, quantiles
from residuals import residuals
from scatter import rules, scatter
from unmatched_faces import unmatched

SECTIONS = {
    section.__name__: section
    for group in (
        (exact, coverage, accuracy, budget, lower_degrees, residuals, unmatched),
        (coherent, enumeration, interfaces, cracks, scatter, rules),
        (peak_values, peaks, peaks_3d, quantiles),
        (equilibrium, packing_meshes, packings, hard_packings, packing_peaks),
    )
    for section in group
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", choices=list(SECTIONS), help="by default all")
    parser.add_argument("--seed", type=int, default=0, help="for other random materials")
    arguments = parser.parse_args()
    logging.getLogger("defect_homog").addHandler(logging.NullHandler())  # the tables count the warnings
    for section in arguments.sections or SECTIONS:
        SECTIONS[section](arguments.seed)
        print()

#!/usr/bin/env bash
# Make the .msh files in this folder again.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"
../scripts/defect-homog mesh inclusions --set mesh.resolution=10 --set mesh.degree=2 -o inclusions.msh
../scripts/defect-homog mesh paper-laminate -o laminate.msh
../scripts/defect-homog mesh paper-laminate --defect 0 -o laminate-turned.msh
../.venv/bin/python ../.venv/bin/gmsh -v 2 -2 -order 2 coated-fibre.geo -o coated-fibre.msh

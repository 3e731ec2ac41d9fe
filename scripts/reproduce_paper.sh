#!/usr/bin/env bash
# Section 4 of Anantharaman and Le Bris at full size, with its figures. Run it again to resume.
#
#     [RANKS=2] [FORMAT=png|svg|pdf] scripts/reproduce_paper.sh [FOLDER]
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
folder=${1:-paper}
"$root/scripts/setup"
mkdir -p "$folder"

for material in inclusions laminate; do
    "$root/.venv/bin/mpirun" -n "${RANKS:-2}" "$root/scripts/defect-homog" run "paper-$material" \
        -o "$folder/$material.h5" >"$folder/$material.txt"
    echo "$folder/$material.txt begins:"
    sed '/^$/q' "$folder/$material.txt"  # the first table
done

plots=()
for material in inclusions laminate; do
    "$root/scripts/defect-homog" plot "$folder/$material.h5" -o "$folder/$material" --format "${FORMAT:-png}" &
    plots+=($!)
done
for plot in "${plots[@]}"; do wait "$plot"; done

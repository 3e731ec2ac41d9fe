#!/usr/bin/env bash
# Run one study under mpirun for each value of one key, into one result each. Run it again to resume.
# N and eta need no such sweep: a study takes lists of them.
#
#     [RANKS=4] [FOLDER=sweep] scripts/sweep.sh inclusions phases.fibre 40 120 400
set -euo pipefail
if (($# < 3)); then
    echo "usage: $0 STUDY KEY VALUE..." >&2
    exit 2
fi
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
study=$1 key=$2 folder=${FOLDER:-sweep}
shift 2
"$root/scripts/setup"
mkdir -p "$folder"

for value in "$@"; do
    echo "== $key = $value"
    "$root/.venv/bin/mpirun" -n "${RANKS:-$(env -u OMP_NUM_THREADS nproc)}" "$root/scripts/defect-homog" run "$study" \
        --set "$key=$value" -o "$folder/$key=${value//\//_}.h5"
done

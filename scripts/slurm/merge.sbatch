#!/usr/bin/env bash
# The job that array.sh submits after its array: merge.sbatch RESULT.h5 SHARDS
#
#SBATCH --job-name=defect-homog-merge
#SBATCH --ntasks=1
#SBATCH --time=00:15:00
set -euo pipefail
result=$1 shards=$2
bin=${DEFECT_HOMOG_BIN:-$SLURM_SUBMIT_DIR/.venv/bin}

exec "$bin/defect-homog" merge "${result%.h5}".shard-*-of-"$shards".h5 -o "$result"

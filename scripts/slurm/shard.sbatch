#!/usr/bin/env bash
# One element of the array that array.sh submits: shard.sbatch STUDY RESULT.h5 SHARDS [ARGUMENTS OF run]
#
#SBATCH --job-name=defect-homog-shard
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
study=$1 result=$2 shards=$3 number=$SLURM_ARRAY_TASK_ID
bin=${DEFECT_HOMOG_BIN:-$SLURM_SUBMIT_DIR/.venv/bin}
# mpirun starts its proxies through srun, and needs none of Slurm's MPI plugins.
export SLURM_MPI_TYPE=none

exec "$bin/mpirun" "$bin/defect-homog" run "$study" --shard "$number/$shards" \
    -o "${result%.h5}.shard-$number-of-$shards.h5" "${@:4}"

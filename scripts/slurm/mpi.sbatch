#!/usr/bin/env bash
# An MPI job that requeues itself at its time limit, until the study is done.
#
#     sbatch --ntasks=64 [--time=4:00:00 ...] scripts/slurm/mpi.sbatch STUDY RESULT.h5 [ARGUMENTS OF run]
#
# There is one rank per task. No number is given here, since it would override --nodes with --ntasks-per-node.
# DEFECT_HOMOG_BIN is the folder that holds defect-homog and its own mpirun. By default it is .venv/bin
# under the folder from which you submit, so run scripts/setup there first.
#
#SBATCH --job-name=defect-homog
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail
usage="usage: sbatch mpi.sbatch STUDY RESULT.h5 [ARGUMENTS OF run]"
study=${1:?$usage} result=${2:?$usage}
bin=${DEFECT_HOMOG_BIN:-$SLURM_SUBMIT_DIR/.venv/bin}
# mpirun starts its proxies through srun, and needs none of Slurm's MPI plugins.
export SLURM_MPI_TYPE=none

# Bash runs a trap only between commands, so the run goes in the background, and `wait` is interrupted.
"$bin/mpirun" "$bin/defect-homog" run "$study" -o "$result" "${@:3}" </dev/null &
run=$!
out_of_time=
trap 'out_of_time=yes; kill -TERM "$run"' USR1
wait "$run"
status=$?
[[ $out_of_time ]] || exit "$status"

wait "$run"
# A single solve that is longer than the time limit would otherwise go round for ever.
if ((${SLURM_RESTART_COUNT:-0} >= ${MAX_REQUEUES:-20})); then
    echo "still unfinished after ${SLURM_RESTART_COUNT:-0} requeues; submit again, with a longer --time" >&2
    exit 1
fi
echo "time limit near: requeueing job $SLURM_JOB_ID" >&2
scontrol requeue "$SLURM_JOB_ID"

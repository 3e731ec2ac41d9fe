#!/usr/bin/env bash
# Submit a study as a job array, followed by its merge. Submit it again to resume shards that were cut short.
#
#     [SBATCH_TIMELIMIT=4:00:00] scripts/slurm/array.sh STUDY RESULT.h5 SHARDS [ARGUMENTS OF run]
set -euo pipefail
if (($# < 3)) || [[ ! $3 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 STUDY RESULT.h5 SHARDS [ARGUMENTS OF run]" >&2
    exit 2
fi
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
export DEFECT_HOMOG_BIN=${DEFECT_HOMOG_BIN:-$here/../../.venv/bin}

array=$(sbatch --parsable --array="0-$(($3 - 1))" "$here/shard.sbatch" "$@")
# afterany: if a shard fails, the merge names it, and does not wait in the queue for ever.
merge=$(sbatch --parsable --dependency="afterany:${array%%;*}" "$here/merge.sbatch" "$2" "$3")
echo "submitted the array as job $array, and its merge as job $merge"

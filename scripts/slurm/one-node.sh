#!/usr/bin/env bash
# Try the batch scripts without a cluster: run a command under a private one-node Slurm, then stop it.
#
#     [CPUS=4] [MPI_DEFAULT=pmix] scripts/slurm/one-node.sh sbatch --wait scripts/slurm/mpi.sbatch inclusions inclusions.h5
#
# It needs root, and Debian's slurm-wlm, munge and iproute2. Slurm listens on every interface that it sees, so
# everything runs in a network namespace that has only the loopback. The queue is drained before it stops, and no
# process outlives it. MPI_DEFAULT=pmix also needs libpmix-dev.
set -euo pipefail
if [[ ${1:-} != --inside ]]; then
    exec unshare --net --uts --pid --mount-proc --kill-child "$0" --inside "$@"
fi
shift
ip link set lo up
hostname localhost
# With no other address, glibc's AI_ADDRCONFIG hides even 127.0.0.1 from Slurm.
ip address add 127.0.0.2/8 dev lo

state=$(mktemp -d)
chmod 755 "$state"
daemons=()
stop() {
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$state"
}
trap stop EXIT

mungekey --create --keyfile "$state/munge.key"
munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$state/munge.log" &
daemons+=($!)

export SLURM_CONF=$state/slurm.conf
cat >"$SLURM_CONF" <<CONF
ClusterName=one-node
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$state/munge.socket,cred_expire=10
StateSaveLocation=$state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=${MPI_DEFAULT:-none}
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=${CPUS:-$(env -u OMP_NUM_THREADS nproc)} RealMemory=$(awk '/MemTotal/ {print int($2 / 1024)}' /proc/meminfo)
PartitionName=all Nodes=ALL Default=YES
CONF
until [[ -S $state/munge.socket ]]; do sleep 0.1; done
for daemon in slurmctld slurmd; do
    "$daemon" -D >"$state/$daemon.log" 2>&1 &
    daemons+=($!)
done
for _ in $(seq 60); do
    [[ $(sinfo --noheader --format=%t 2>/dev/null) == idle ]] && ready=yes && break
    sleep 0.5
done
if [[ ! ${ready:-} ]]; then
    echo "Slurm did not start:" >&2
    tail -n 20 "$state"/*.log >&2
    exit 1
fi

"$@"
while [[ $(squeue --noheader) ]]; do sleep 1; done

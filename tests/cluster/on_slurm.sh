#!/usr/bin/env bash
# Runs Muscatine and a simulation on a real one-node Slurm, and compares them with local runs.
# Needs root on Debian. The cluster lives in private network and mount namespaces, and stops with this script.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [ "${1:-}" != inside ]; then
  [ "$(id -u)" = 0 ] || { echo "This starts Slurm's daemons, so it needs root." >&2; exit 2; }
  if ! command -v slurmctld >/dev/null || ! command -v ip >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
      slurmctld slurmd slurm-client munge iproute2 >/dev/null
  fi
  exec unshare --net --mount bash tests/cluster/on_slurm.sh inside
fi

gaussmi="$PWD/.venv/bin/gaussmi"
scratch=$(mktemp -d /var/lib/gaussmi-slurm.XXXXXX)  # munge refuses a folder under a world-writable one
daemons=()
stop() {
  scancel --user root 2>/dev/null || true
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$scratch"
}
trap stop EXIT
chmod 755 "$scratch"
mkdir "$scratch"/{state,spool,etc}
cat > "$scratch/etc/slurm.conf" <<CONF
ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$scratch/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/spool
SlurmctldPidFile=$scratch/slurmctld.pid
SlurmdPidFile=$scratch/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
DefMemPerCPU=1000
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=localhost Default=YES MaxTime=INFINITE State=UP
CONF

ip link set lo up
ip address add 127.0.0.2/8 dev lo  # name look-ups fail with 127.0.0.1 alone
mount --bind "$scratch/etc" /etc/slurm  # the executor plugin drops SLURM_CONF
mungekey --create --keyfile "$scratch/munge.key"
munged --foreground --key-file "$scratch/munge.key" --socket "$scratch/munge.sock" \
  --pid-file "$scratch/munged.pid" --seed-file "$scratch/munged.seed" 2>"$scratch/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D -c >"$scratch/slurmctld.log" 2>&1 &
daemons+=($!)
slurmd -D -N localhost >"$scratch/slurmd.log" 2>&1 &
daemons+=($!)
for _ in $(seq 30); do
  [ "$(sinfo --noheader --format %t 2>/dev/null)" = idle ] && break
  sleep 1
done
srun true || { tail "$scratch"/*.log >&2; exit 1; }

# With no accounting daemon, job states come from squeue.
on_slurm=(--profile slurm -- --slurm-status-command squeue --slurm-init-seconds-before-status-checks 2)
compare() {
  local table=$1 name=$2
  shift 2
  "$gaussmi" "$@" --out "$scratch/$name-slurm" "${on_slurm[@]}" >"$scratch/$name.txt" 2>&1 \
    || { tail -n 60 "$scratch/$name.txt" >&2; exit 1; }
  "$gaussmi" "$@" --out "$scratch/$name-local" >/dev/null 2>&1
  cmp "$scratch/$name-slurm/$table" "$scratch/$name-local/$table"
  submitted=$(grep -c "submitted with SLURM jobid" "$scratch/$name.txt")
  echo "$name: $table from $submitted Slurm jobs equals the local one byte for byte."
}
compare measures.csv simulation simulate demirtas-2007 --only "A EXC MCAR" --replicates 4
compare pooled.csv muscatine run --example muscatine

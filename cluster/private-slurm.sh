#!/bin/bash
# Run a command against a private one-node Slurm that listens on loopback only, and remove it afterwards.
#
#   cluster/private-slurm.sh rtm run study=paper cluster=slurm cluster.interface=lo
#   cluster/private-slurm.sh bash
#
# On Debian: apt-get install --no-install-recommends slurm-wlm munge
# The node claims 8 CPUs and 32 GB whatever the machine has, and its one partition is named debug.
set -euo pipefail
PATH=$PATH:/usr/sbin

fail() { echo "private-slurm: $*" >&2; exit 1; }
await() { # what, then a command that succeeds once it is so
  for _ in {1..150}; do "${@:2}" && return; sleep 0.2; done
  tail -n 20 "$home"/*.log >&2
  fail "gave up waiting for $1"
}
node_is_idle() { [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ]; }
queue_is_empty() { [ -z "$(squeue --noheader 2>/dev/null)" ]; }

[ $# -gt 0 ] || fail "usage: $0 COMMAND..."
for program in munged mungekey slurmctld slurmd sbatch python3; do
  command -v $program >/dev/null || fail "$program is missing; install slurm-wlm and munge"
done
# Slurm's daemons bind to the address of the host's name, whatever their configuration says.
read -r controller_port node_port < <(python3 - <<'PYTHON'
import socket
if socket.gethostbyname(socket.gethostname()).startswith("127."):
    print(*(s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]))
PYTHON
) || fail "this host's name is not a loopback address, so Slurm would listen on the network; map it in /etc/hosts"

home=$(mktemp -d)
chmod go+x "$home" # munged insists that its socket can be reached
daemons=()
finish() {
  if [ ${#daemons[@]} -eq 3 ]; then
    scancel --partition=debug 2>/dev/null || true
    (await "the queue to empty" queue_is_empty) || true
  fi
  kill "${daemons[@]}" 2>/dev/null || true
  wait
  rm -rf "$home"
}
trap finish EXIT

export SLURM_CONF=$home/slurm.conf RTM_PRIVATE_SLURM=1
mkdir "$home/controller" "$home/node"
cat >"$SLURM_CONF" <<CONF
ClusterName=private
SlurmUser=$(id -un)
SlurmdUser=$(id -un)
AuthInfo=socket=$home/munge
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny

SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=$controller_port
SlurmctldPidFile=$home/controller.pid
StateSaveLocation=$home/controller
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU

SlurmdPort=$node_port
SlurmdPidFile=$home/node.pid
SlurmdSpoolDir=$home/node
SlurmdParameters=config_overrides
MpiDefault=none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
ReturnToService=2

NodeName=localhost NodeAddr=127.0.0.1 CPUs=8 RealMemory=32768
PartitionName=debug Nodes=ALL Default=YES State=UP MaxTime=INFINITE
CONF

start() { "$@" >"$home/$1.log" 2>&1 </dev/null & daemons+=($!); }
mungekey --create --keyfile="$home/munge.key"
start munged --foreground --force --socket="$home/munge" --key-file="$home/munge.key" \
  --pid-file="$home/munge.pid" --seed-file="$home/munge.seed"
await munge test -S "$home/munge"
start slurmctld -D
start slurmd -D -N localhost
await "the node" node_is_idle
"$@"

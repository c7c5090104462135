#!/bin/bash
# Measures strong and weak scaling on 1, 2, 4, ... ranks, and writes scaling-JOB.csv. On several
# nodes it measures each size twice: without strips, and with one strip on each node.
#
#   sbatch slurm/scaling.sh [N]
#
# Strong scaling uses N² grid points (by default 8192²). Weak scaling gives each rank about 512²
# points, or N² if that is less.
# Environment variables: LAUNCHER is srun (the default) or mpirun. PYTHON is the interpreter in
# which pdrlogse is installed (by default .venv/bin/python).
#
#SBATCH --job-name=pdrlogse-scaling
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=32
#SBATCH --time=02:00:00
#SBATCH --exclusive

set -euo pipefail

# If sbatch was called within another job, srun would use these variables of that job.
unset "${!SLURM_MEM_PER_@}"
if [[ -v SLURM_STEP_ID ]]; then
  unset "${!SLURM_STEP@}" "${!SLURM_CPU_BIND@}" PMI_FD PMI_RANK PMI_SIZE
  unset PMIX_NAMESPACE PMIX_RANK "${!PMIX_SERVER_@}"
  [[ ${SLURM_MPI_TYPE-} != none ]] || unset SLURM_MPI_TYPE
fi

# Load the same site modules here as when pdrlogse was installed:
# module load openmpi fftw hdf5
# export SLURM_MPI_TYPE=pmix

python=${PYTHON:-.venv/bin/python}
strong=${1:-8192}
each=$((strong < 512 ? strong : 512))
table=scaling-$SLURM_JOB_ID.csv
steps=20
per_node=$((SLURM_NTASKS / SLURM_JOB_NUM_NODES))

run() { # kind, ranks, points, strips, nodes
  local out=scaling-$SLURM_JOB_ID-$1-$2 edge="\"$3 / 32\"" other="\"-$3 / 32\"" launch
  read -ra launch <<<"${LAUNCHER:-srun}"
  # mpirun fills one node after another, and srun would spread the ranks over all.
  [[ ${launch[0]} == srun ]] && launch+=(--nodes "$5")
  # The box grows with the number of points, because a finer spacing would need wider halos.
  "${launch[@]}" -n "$2" "$python" -m pdrlogse run --out "$out" --set "grid.points=[$3, $3]" \
    --set "grid.bounds=[[$other, $edge], [$other, $edge]]" --set "grid.strips=$4" \
    --set "time.end=$steps / 100" --set output.snapshot_every=1
  "$python" -c 'import json, sys; status = json.load(sys.stdin)
print(*sys.argv[1:4], status["seconds"]["stepping"] / status["step"], sys.argv[4], sep=",")' "$@" \
    <"$out/status.json" >>"$table"
  rm -r "$out"
}

measure() { # kind, ranks, points
  local nodes=$((($2 + per_node - 1) / per_node))
  run "$@" 1 "$nodes"
  # A strip needs 128 points of its own in x.
  if ((nodes > 1 && $3 >= 128 * nodes)); then run "$@" "$nodes" "$nodes"; fi
}

echo kind,ranks,points,seconds_per_step,strips >"$table"
for ((ranks = 1, doublings = 0; ranks <= SLURM_NTASKS; ranks *= 2, doublings++)); do
  measure strong "$ranks" "$strong"
  # 1.5 approximates √2, since FFTs are fast on such sizes.
  measure weak "$ranks" $(((each << doublings / 2) * (2 + doublings % 2) / 2))
done

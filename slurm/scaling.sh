#!/bin/bash
# Measures strong and weak scaling on 1, 2, 4, ... ranks, into scaling-JOB.csv.
#
#   sbatch slurm/scaling.sh [N]
#
# Strong scaling keeps N² points (8192² unless given). Weak scaling gives each rank about 512²,
# or N² if that is less. LAUNCHER is srun or mpirun. PYTHON is the interpreter that has pdrlogse.
#
#SBATCH --job-name=pdrlogse-scaling
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=32
#SBATCH --time=02:00:00
#SBATCH --exclusive

set -euo pipefail

# If sbatch was called within another job, these may be that job's, and srun would obey them.
unset "${!SLURM_MEM_PER_@}"
if [[ -v SLURM_STEP_ID ]]; then
  unset "${!SLURM_STEP@}" "${!SLURM_CPU_BIND@}" PMI_FD PMI_RANK PMI_SIZE
  unset PMIX_NAMESPACE PMIX_RANK "${!PMIX_SERVER_@}"
  [[ ${SLURM_MPI_TYPE-} != none ]] || unset SLURM_MPI_TYPE
fi

# Site modules go here, the same as when pdrlogse was set up:
# module load openmpi fftw hdf5
# export SLURM_MPI_TYPE=pmix

python=${PYTHON:-.venv/bin/python}
strong=${1:-8192}
each=$((strong < 512 ? strong : 512))
table=scaling-$SLURM_JOB_ID.csv
steps=20

measure() { # kind, ranks, points
  local out=scaling-$SLURM_JOB_ID-$1-$2
  local per_node=$((SLURM_NTASKS / SLURM_JOB_NUM_NODES)) launch
  read -ra launch <<<"${LAUNCHER:-srun}"
  # mpirun fills one node after another, and srun would spread the ranks over all.
  [[ ${launch[0]} == srun ]] && launch+=(--nodes $((($2 + per_node - 1) / per_node)))
  "${launch[@]}" -n "$2" "$python" -m pdrlogse run --out "$out" --set "grid.points=[$3, $3]" \
    --set "time.end=$steps / 100" --set output.snapshot_every=1
  "$python" -c 'import json, sys; status = json.load(sys.stdin)
print(*sys.argv[1:], status["seconds"]["stepping"] / status["step"], sep=",")' "$@" \
    <"$out/status.json" >>"$table"
  rm -r "$out"
}

echo kind,ranks,points,seconds_per_step >"$table"
for ((ranks = 1, doublings = 0; ranks <= SLURM_NTASKS; ranks *= 2, doublings++)); do
  measure strong "$ranks" "$strong"
  # 1.5 stands in for √2, since FFTs are fast on such sizes.
  measure weak "$ranks" $(((each << doublings / 2) * (2 + doublings % 2) / 2))
done

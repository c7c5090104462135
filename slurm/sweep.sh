#!/bin/bash
# One run for each value of a key, as a job array. Each requeues itself until it ends.
#
#   sbatch slurm/sweep.sh CASE PARENT_DIR [--set KEY=VALUE]...
#
# Edit `key` and `values`, and keep --array in step with them.
# LAUNCHER is srun or mpirun. PYTHON is the interpreter that has pdrlogse.
#
#SBATCH --job-name=pdrlogse-sweep
#SBATCH --array=0-3
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # until pdrlogse listens

# Site modules go here, the same as when pdrlogse was set up:
# module load openmpi fftw hdf5

key=equation.lambda
values=(-0.5 -1 -2 -4)

value=${values[SLURM_ARRAY_TASK_ID]:?--array goes beyond the values}
exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job "${1:?give a case}" \
  --launcher "${LAUNCHER:-srun}" --out "${2:?give a folder}/$key=$value" --set "$key=$value" "${@:3}"

#!/bin/bash
# Runs a case once for each value of a key, as a job array. Each task requeues itself until its run
# ends.
#
#   sbatch slurm/sweep.sh CASE PARENT_DIR [--set KEY=VALUE]...
#
# Edit `key` and `values`, and give --array one index for each value.
# Environment variables: LAUNCHER is srun (the default) or mpirun. PYTHON is the interpreter in
# which pdrlogse is installed (by default .venv/bin/python).
#
#SBATCH --job-name=pdrlogse-sweep
#SBATCH --array=0-3
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # ignore this signal until pdrlogse handles it

# Load the same site modules here as when pdrlogse was installed:
# module load openmpi fftw hdf5

key=equation.lambda
values=(-0.5 -1 -2 -4)

value=${values[SLURM_ARRAY_TASK_ID]:?--array has more indices than there are values}
exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job "${1:?give a case}" \
  --launcher "${LAUNCHER:-srun}" --out "${2:?give a folder}/$key=$value" --set "$key=$value" "${@:3}"

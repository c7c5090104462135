#!/bin/bash
# Runs a case on one node, in one allocation. The run stops with a checkpoint before the time limit.
# Submit the script again to resume it.
#
#   sbatch slurm/single-node.sh CASE --out DIR [--set KEY=VALUE]...
#
# Environment variables: LAUNCHER is mpirun (the default) or srun. PYTHON is the interpreter in
# which pdrlogse is installed (by default .venv/bin/python).
#
#SBATCH --job-name=pdrlogse
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # ignore this signal until pdrlogse handles it

# Load the same site modules here as when pdrlogse was installed:
# module load openmpi fftw hdf5

exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job --launcher "${LAUNCHER:-mpirun}" --no-requeue "$@"

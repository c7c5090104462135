#!/bin/bash
# One allocation on one node. It stops with a checkpoint before the limit; submit it again to go on.
#
#   sbatch slurm/single-node.sh CASE --out DIR [--set KEY=VALUE]...
#
# LAUNCHER is mpirun or srun. PYTHON is the interpreter that has pdrlogse.
#
#SBATCH --job-name=pdrlogse
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # until pdrlogse listens

# Site modules go here, the same as when pdrlogse was set up:
# module load openmpi fftw hdf5

exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job --launcher "${LAUNCHER:-mpirun}" --no-requeue "$@"

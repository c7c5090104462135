#!/bin/bash
# Runs a case on several nodes. The job requeues itself until the run ends.
#
#   sbatch slurm/multi-node.sh CASE --out DIR [--set KEY=VALUE]...
#
# Environment variables: LAUNCHER is srun (the default) or mpirun. PYTHON is the interpreter in
# which pdrlogse is installed (by default .venv/bin/python).
#
#SBATCH --job-name=pdrlogse
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # ignore this signal until pdrlogse handles it

# Load the same site modules here as when pdrlogse was installed:
# module load openmpi fftw hdf5

exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job --launcher "${LAUNCHER:-srun}" "$@"

#!/bin/bash
# Several nodes with a strip on each, so that only halos cross the network. It requeues itself.
#
#   sbatch slurm/strips.sh CASE --out DIR [--set KEY=VALUE]...
#
# LAUNCHER is srun or mpirun. PYTHON is the interpreter that has pdrlogse.
#
#SBATCH --job-name=pdrlogse
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=32
#SBATCH --time=12:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@300

trap '' USR1 # until pdrlogse listens

# Site modules go here, the same as when pdrlogse was set up:
# module load openmpi fftw hdf5

exec "${PYTHON:-.venv/bin/python}" -m pdrlogse job --launcher "${LAUNCHER:-srun}" \
  --set "grid.strips=$SLURM_JOB_NUM_NODES" "$@"

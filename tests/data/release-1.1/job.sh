#!/bin/bash
#SBATCH --job-name=pdrlogse-run
#SBATCH --nodes=2
#SBATCH --ntasks=2
#SBATCH --mem-per-cpu=513M
#SBATCH --time=0-01:00:00
#SBATCH --output="@FOLDER@/slurm-%j.out"
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@300

trap '' USR1  # until pdrlogse listens

# Site modules go here.

exec @PYTHON@ -m pdrlogse job - --out @FOLDER@ --launcher=srun <<'END_OF_CASE'
[equation]
lambda = -1.0
epsilon = 1e-12
dispersion = 1.0
regularization = "shift"

[grid]
points = [96, 96]
bounds = [[-16.0, 16.0], [-16.0, 16.0]]
boundaries = "neumann"

[time]
step = 0.025
end = 0.1

[scheme]
name = "etd4"

[[initial.gaussians]]
amplitude = 0.6827840632552957
center = [-2.0, 0.0]
wavevector = [1.0, 1.0]
width = 1.0

[output]
snapshot_every = 0.2
diagnostics_every = 1
checkpoint_every = "15m"
keep_checkpoints = 2
END_OF_CASE

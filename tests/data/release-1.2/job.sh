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

trap '' USR1  # ignore this signal until pdrlogse handles it

# Site modules go here.

exec @PYTHON@ -m pdrlogse job - --out @FOLDER@ --launcher=srun <<'END_OF_CASE'
[equation]
lambda = -1.0
epsilon = 1e-15
dispersion = 1.0
regularization = "shift"

[grid]
points = [512]
bounds = [[-16.0, 16.0]]
boundaries = "periodic"
strips = 2

[time]
step = 0.025
end = 1.0

[scheme]
name = "svm4"
sweeps = 4
start = "constant"

[[initial.gaussians]]
amplitude = 0.5641895835477563
center = [0.0]
wavevector = [1.0]
width = 1.0
phase = 0.0

[output]
snapshot_every = 0.025
diagnostics_every = 1
checkpoint_every = "15m"
keep_checkpoints = 2
END_OF_CASE

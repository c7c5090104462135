# Every command and flag of release 1.0, with the files and exit codes that it promises.
set -euo pipefail
exits() { local wanted=$1 got=0; shift; "$@" || got=$?; ((got == wanted)); }
written() { for file; do test -s "$file"; done; }
small=(--set 'grid.points=[96,64]' --set time.end=0.1)

pdrlogse --version
python -m pdrlogse doctor
pdrlogse cases | grep orbit-2d
pdrlogse cases collision-1d >mine.toml
pdrlogse run mine.toml --out runs/mine --set scheme.name=split4 --set time.end=0.2
pdrlogse plot runs/mine --phase
written runs/mine/plots/{space-time,profiles,phase,drift}.png

mpirun -n 2 pdrlogse run --out runs/demo --resume --walltime 12h "${small[@]}"
written runs/demo/{case.toml,status.json,diagnostics.csv,run.log}
written runs/demo/{snapshots,checkpoints}/step-000000010.h5
exits 2 pdrlogse run --out runs/demo "${small[@]}"
exits 1 pdrlogse run --out runs/demo --overwrite --set 'grid.points=[96,64]' --set time.step=2
pdrlogse run --out runs/demo --overwrite "${small[@]}"
pdrlogse info runs/demo --json | grep '"state": "finished"'
pdrlogse info runs/demo/checkpoints/step-000000010.h5

for file in $(pdrlogse plot runs/demo --window=-6,6 --times 0,0.5,1 --movie gif); do written "$file"; done
written runs/demo/plots/{density.png,drift.png,movie.gif}
pdrlogse plot runs/demo runs/mine --out both
pdrlogse export runs/demo --out paraview
written both/drifts.png paraview/run.xdmf

exits 75 pdrlogse run accuracy-1d --out runs/endless --walltime 2s --set time.end=1e6 \
  --set output.snapshot_every=none
mpirun -n 2 pdrlogse restart runs/demo --set time.end=0.2 --walltime 1-12:00:00
pdrlogse restart runs/mine --out runs/finer --set grid.points=2048 --set time.end=0.3
written runs/demo/checkpoints/step-000000020.h5 runs/finer/checkpoints/step-000000060.h5

pdrlogse converge accuracy-1d --scheme svm4 --scheme split4 --levels 2 --norm unweighted \
  --reference exact --out study
grep '^svm4,0.025,6.\(69\|70\)' study/convergence.csv
pdrlogse converge accuracy-1d --vary points --values 32,48 --set time.end=0.1
written study/convergence.png

pdrlogse ground-state breather-2d --mass 2 --out runs/ground --tolerance 1e-8 \
  --max-iterations 500 --overwrite
pdrlogse run breather-2d --set initial.file=runs/ground/ground-state.h5 --set time.end=0.02

pdrlogse submit orbit-2d --out runs/orbit --nodes 2 --ntasks 64 --time 12h --module openmpi \
  --launcher mpirun --set time.end=1 --dry-run -- --partition=long | grep '#SBATCH'

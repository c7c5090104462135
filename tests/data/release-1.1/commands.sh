# The commands and flags that release 1.1 added, with the files and exit codes that it promises.
set -euo pipefail
exits() { local wanted=$1 got=0; shift; "$@" || got=$?; ((got == wanted)); }
written() { for file; do test -s "$file"; done; }
small=(--set 'grid.points=[64,64]' --set 'grid.bounds=[[-8,8],[-8,8]]')

mpirun -n 2 pdrlogse run --out runs/demo "${small[@]}" --set time.end=0.1 --set scheme.name=etd4 \
  --set grid.boundaries=neumann --set 'output.observables.right=density * (x > 0)'
pdrlogse verify runs/demo | grep 'The error is'
pdrlogse plot runs/demo --quantity real --spectrum --columns right --format svg
written runs/demo/plots/{real,spectrum,columns}.svg
exits 2 pdrlogse run accuracy-1d --set output.observables.logarithmic_energy=density

pdrlogse ground-state pendulum-2d "${small[@]}" --winding 1 --mass 1 --out runs/vortex |
  grep '^chemical potential  4.376'
written runs/vortex/ground-state.h5

# The commands and flags that release 1.2 added, with the files and exit codes that it promises.
set -euo pipefail
exits() { local wanted=$1 got=0; shift; "$@" || got=$?; ((got == wanted)); }
written() { for file; do test -s "$file"; done; }
line=(accuracy-1d --set grid.points=128 --set time.end=0.1)

mpirun -n 2 pdrlogse run accuracy-1d --out runs/strips --set grid.strips=2 --set grid.halo=128
head -n 1 runs/strips/diagnostics.csv | grep cut_error
exits 2 pdrlogse run "${line[@]}" --set equation.rotation=0.5

mpirun -n 2 pdrlogse sweep "${line[@]}" --vary equation.lambda=-1:-2:2 --ranks-per-run 1 --out runs/sweep
written runs/sweep/sweep.{csv,json}
pdrlogse tune "${line[@]}" --error 1e-4 --hold scheme,box --walltime 5m --out tuned.toml
written tuned.toml

pdrlogse stationary unstable-gausson-1d --mass 1 --out runs/top
pdrlogse stability runs/top --modes 2 | grep unstable
written runs/top/stationary-state{,-modes}.h5

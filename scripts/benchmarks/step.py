"""An SVM4 step on one rank, against bare transforms and across sizes."""

import math

import numpy as np
from mpi4py import MPI
from mpi4py_fft import PFFT, fftw

from benchmarks.timing import in_turn, repeated, simulation


def against_transforms(n: int, rounds: int) -> None:
    arrays = [fftw.aligned((n, n), n=32, dtype="D") for _ in range(2)]
    bare = fftw.get_planned_FFT(*arrays, (0, 1), fftw.FFTW_FORWARD, 1, (fftw.FFTW_MEASURE,))
    stock = PFFT(MPI.COMM_WORLD, (n, n), dtype=complex)
    with simulation(n, n) as ours:
        arrays[0][...] = ours.u
        u, out = ours.u.copy(), np.empty_like(ours.u)
        tasks = {"bare": repeated(bare, 16), "stock": repeated(lambda: stock.forward(u, out), 16)}
        seconds = in_turn({"step": ours.step, **tasks}, rounds)
    stock.destroy()
    step, bare, stock = (1e3 * seconds[name] for name in ("step", "bare", "stock"))
    print(
        f"{n}²: a step takes {step:.1f} ms, which is {step / bare:.2f} of 16 bare FFTW transforms "
        f"({bare:.1f} ms) and {step / stock:.2f} of 16 PFFT.forward ({stock:.1f} ms)"
    )


def across_sizes() -> None:
    shapes = {"512²": (512, 512), "2048²": (2048, 2048), "4096²": (4096, 4096), "128³": (128,) * 3}
    counts = {name: max(1, 2**22 // math.prod(shape)) for name, shape in shapes.items()}
    tasks = {name: repeated(simulation(*shapes[name]).step, counts[name]) for name in shapes}
    cost = {
        name: seconds / counts[name] / (size := math.prod(shapes[name])) / math.log2(size)
        for name, seconds in in_turn(tasks, 7).items()
    }
    print(
        "ns per N log₂ N:", ", ".join(f"{name} {1e9 * value:.2f}" for name, value in cost.items())
    )
    print(f"4096² / 512² = {cost['4096²'] / cost['512²']:.2f}", end=", ")
    print(f"128³ / 2048² = {cost['128³'] / cost['2048²']:.2f}")


if __name__ == "__main__":
    against_transforms(512, 100)
    against_transforms(2048, 9)
    across_sizes()

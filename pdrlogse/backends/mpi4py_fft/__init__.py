"""The reference back end: mpi4py-fft's `PFFT` for every transform, and NumPy for every formula."""

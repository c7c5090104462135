"""The fast back end: formulas compiled by LLVM, between FFTW's transforms of single lines."""

/* Counts MPI traffic from outside the program, through the standard profiling interface. */
#include <mpi.h>

enum { TRANSPOSES, MESSAGES, BYTES, ALLREDUCES, OTHER_CALLS, KINDS };
long long counts[KINDS];

int MPI_Alltoallv(const void *from, const int sizes[], const int starts[], MPI_Datatype type,
                  void *to, const int to_sizes[], const int to_starts[], MPI_Datatype to_type,
                  MPI_Comm comm) {
  int peers, width;
  PMPI_Comm_size(comm, &peers);
  PMPI_Type_size(type, &width);
  counts[TRANSPOSES]++;
  for (int peer = 0; peer < peers; peer++) {
    counts[MESSAGES] += sizes[peer] > 0;
    counts[BYTES] += (long long)sizes[peer] * width;
  }
  return PMPI_Alltoallv(from, sizes, starts, type, to, to_sizes, to_starts, to_type, comm);
}

int MPI_Allreduce(const void *from, void *to, int size, MPI_Datatype type, MPI_Op op,
                  MPI_Comm comm) {
  counts[ALLREDUCES]++;
  return PMPI_Allreduce(from, to, size, type, op, comm);
}

/* All that mpi4py does with Python objects goes through these two. */
int MPI_Bcast(void *data, int size, MPI_Datatype type, int root, MPI_Comm comm) {
  counts[OTHER_CALLS]++;
  return PMPI_Bcast(data, size, type, root, comm);
}

int MPI_Send(const void *data, int size, MPI_Datatype type, int peer, int tag, MPI_Comm comm) {
  counts[OTHER_CALLS]++;
  return PMPI_Send(data, size, type, peer, tag, comm);
}

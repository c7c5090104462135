/* Counts MPI traffic from outside the program, through the standard profiling interface. */
#include <mpi.h>

enum { MESSAGES, BYTES_WITHIN, BYTES_BETWEEN, BARRIERS, REDUCTIONS, OTHER_CALLS, KINDS };
long long counts[KINDS];
int ranks_per_node = 1;

int MPI_Isend(const void *data, int size, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
              MPI_Request *request) {
  int rank, width;
  PMPI_Comm_rank(comm, &rank);
  PMPI_Type_size(type, &width);
  int is_within = rank / ranks_per_node == peer / ranks_per_node;
  counts[MESSAGES]++;
  counts[is_within ? BYTES_WITHIN : BYTES_BETWEEN] += (long long)size * width;
  return PMPI_Isend(data, size, type, peer, tag, comm, request);
}

int MPI_Barrier(MPI_Comm comm) {
  counts[BARRIERS]++;
  return PMPI_Barrier(comm);
}

int MPI_Allreduce(const void *from, void *to, int size, MPI_Datatype type, MPI_Op op,
                  MPI_Comm comm) {
  counts[REDUCTIONS]++;
  return PMPI_Allreduce(from, to, size, type, op, comm);
}

int MPI_Allgather(const void *from, int size, MPI_Datatype type, void *to, int to_size,
                  MPI_Datatype to_type, MPI_Comm comm) {
  counts[REDUCTIONS]++;
  return PMPI_Allgather(from, size, type, to, to_size, to_type, comm);
}

/* What mpi4py reduces or broadcasts of Python objects goes through these two. */
int MPI_Bcast(void *data, int size, MPI_Datatype type, int root, MPI_Comm comm) {
  counts[OTHER_CALLS]++;
  return PMPI_Bcast(data, size, type, root, comm);
}

int MPI_Send(const void *data, int size, MPI_Datatype type, int peer, int tag, MPI_Comm comm) {
  counts[OTHER_CALLS]++;
  return PMPI_Send(data, size, type, peer, tag, comm);
}

/* Counts MPI traffic from outside the program, through the standard profiling interface. */
#include <mpi.h>

enum { MESSAGES, BYTES_WITHIN, BYTES_BETWEEN, BARRIERS, REDUCTIONS, GATHERS, TRANSFERS, WILDCARDS,
       OTHER_CALLS, KINDS };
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
  counts[GATHERS]++;
  return PMPI_Allgather(from, size, type, to, to_size, to_type, comm);
}

int MPI_Allgatherv(const void *from, int size, MPI_Datatype type, void *to, const int *sizes,
                   const int *places, MPI_Datatype to_type, MPI_Comm comm) {
  counts[GATHERS]++;
  return PMPI_Allgatherv(from, size, type, to, sizes, places, to_type, comm);
}

int MPI_Gather(const void *from, int size, MPI_Datatype type, void *to, int to_size,
               MPI_Datatype to_type, int root, MPI_Comm comm) {
  counts[GATHERS]++;
  return PMPI_Gather(from, size, type, to, to_size, to_type, root, comm);
}

int MPI_Gatherv(const void *from, int size, MPI_Datatype type, void *to, const int *sizes,
                const int *places, MPI_Datatype to_type, int root, MPI_Comm comm) {
  counts[GATHERS]++;
  return PMPI_Gatherv(from, size, type, to, sizes, places, to_type, root, comm);
}

/* This is how PFFT moves a field from one pencil to the next. */
int MPI_Alltoallw(const void *from, const int *sizes, const int *places, const MPI_Datatype *types,
                  void *to, const int *to_sizes, const int *to_places,
                  const MPI_Datatype *to_types, MPI_Comm comm) {
  counts[TRANSFERS]++;
  return PMPI_Alltoallw(from, sizes, places, types, to, to_sizes, to_places, to_types, comm);
}

int MPI_Irecv(void *data, int size, MPI_Datatype type, int peer, int tag, MPI_Comm comm,
              MPI_Request *request) {
  counts[WILDCARDS] += tag == MPI_ANY_TAG || peer == MPI_ANY_SOURCE;
  return PMPI_Irecv(data, size, type, peer, tag, comm, request);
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

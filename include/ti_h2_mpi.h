// ti-h2 on MPI. Compile ti_h2_mpi.c with your own mpicc; docs/distributed.md is the manual.
//
// Calls on a matrix are collective. If one fails on any rank, it returns the same status
// and message on all, and writes nothing else. MPI is called only from the calling thread.
#ifndef TI_H2_MPI_H
#define TI_H2_MPI_H

#include <mpi.h>

#include "ti_h2.h"

#ifdef __cplusplus
extern "C" {
#endif

// A matrix of which each rank holds a part.
typedef struct ti_h2_mpi_matrix ti_h2_mpi_matrix;

// The unknowns that this rank owns, in the order of its vectors. Each has exactly one owner.
typedef struct {
    size_t size;
    // It may be 0.
    size_t count;
    // If `indices` is NULL, the unknowns follow each other from this one on.
    int64_t first;
    const void *indices;
    // 4 by default, or 8.
    int32_t index_bytes;
    // For `first` and `indices`: 0 by default, or 1.
    int32_t index_base;
} ti_h2_distribution;

// Sets the defaults. `size` is `sizeof *distribution`.
ti_h2_status ti_h2_distribution_init(ti_h2_distribution *distribution, size_t size);

// Builds this rank's part, and works on a duplicate of `comm`. All ranks give the same problem and
// tolerance. `columns` may be NULL, for the same as `rows`. `options->threads` counts per rank,
// and here 0 means 1.
ti_h2_status ti_h2_mpi_build(MPI_Comm comm, const ti_h2_problem *problem,
                             const ti_h2_options *options, const ti_h2_distribution *rows,
                             const ti_h2_distribution *columns, ti_h2_mpi_matrix **matrix,
                             ti_h2_error *error);

// The same, for a Fortran handle.
ti_h2_status ti_h2_mpi_build_fortran(MPI_Fint comm, const ti_h2_problem *problem,
                                     const ti_h2_options *options, const ti_h2_distribution *rows,
                                     const ti_h2_distribution *columns, ti_h2_mpi_matrix **matrix,
                                     ti_h2_error *error);

// As ti_h2_matvec, where x and y hold this rank's unknowns. All ranks give the same op, alpha,
// single and number of vectors. The matrix keeps its own buffers, so it takes one product at a
// time.
ti_h2_status ti_h2_mpi_matvec(ti_h2_mpi_matrix *matrix, const ti_h2_product *product,
                              const double *x, double *y, ti_h2_error *error);

// As ti_h2_solve, where b and x hold this rank's unknowns. Rows and columns must be distributed
// alike, and all ranks give the same solver. On several ranks it keeps to the cheap preconditioner.
ti_h2_status ti_h2_mpi_solve(ti_h2_mpi_matrix *matrix, const ti_h2_solver *solver, const double *b,
                             double *x, ti_h2_convergence *convergence, ti_h2_error *error);

// As ti_h2_diagonal, for this rank's rows.
ti_h2_status ti_h2_mpi_diagonal(ti_h2_mpi_matrix *matrix, double *diagonal, ti_h2_error *error);

// As ti_h2_estimate_error, where x holds this rank's unknowns, or is NULL on all ranks.
ti_h2_status ti_h2_mpi_estimate_error(ti_h2_mpi_matrix *matrix, const double *x, size_t samples,
                                      double *estimate, ti_h2_error *error);

// This rank's part, for ti_h2_matrix_stats; on one rank it is the whole matrix. Not collective.
const ti_h2_matrix *ti_h2_mpi_part(const ti_h2_mpi_matrix *matrix);

// NULL is allowed.
void ti_h2_mpi_free(ti_h2_mpi_matrix *matrix);

#ifdef __cplusplus
}
#endif

#endif

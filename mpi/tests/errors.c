// A fault on the last rank alone becomes the same status and message on all, with no hang.
#include "check.h"
#include "ti_h2_mpi.h"

enum { N = 600 };
static double *points;
static int failing;

static int entry(void *unused, int64_t i, int64_t j, double *value) {
    *value = laplace(points + 3 * i, points + 3 * j);
    return failing || unused ? 7 : 0;
}

// Makes one `change` on the last rank, and checks that the build fails on all.
#define REFUSES(change, status, words)                                                    \
    do {                                                                                  \
        ti_h2_space s = space;                                                            \
        ti_h2_problem p = problem;                                                        \
        ti_h2_options o = options;                                                        \
        ti_h2_distribution d = owned;                                                     \
        p.rows = &s;                                                                      \
        if (last) change;                                                                 \
        FAILS(status, words, ti_h2_mpi_build, MPI_COMM_WORLD, &p, &o, &d, NULL, &matrix); \
        CHECK(!matrix);                                                                   \
        failing = 0;                                                                      \
    } while (0)

int main(int argc, char **argv) {
    ti_h2_mpi_matrix *matrix = NULL;
    FAILS(TI_H2_COMMUNICATION, "not running", ti_h2_mpi_build, MPI_COMM_WORLD, NULL, NULL, NULL,
          NULL, &matrix);
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int last = rank == ranks - 1;
    double *other = random_vector(3 * N, 2), *x = random_vector(N, 3), y[N] = {5};
    void *block;
    points = random_vector(3 * N, 1);
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    DECLARE(distribution, owned);
    space.point_count = N, space.x = points, problem.rows = &space, problem.entry = entry;
    options.tolerance = 1e-2, options.leaf_size = 6;
    owned.first = N * rank / ranks, owned.count = N * (rank + 1) / ranks - owned.first;
    char who[32], *memory = aligned(64, &block);
    snprintf(who, sizeof who, "rank %d: ", ranks - 1);

    REFUSES(s.x = NULL, TI_H2_NULL_POINTER, who);
    REFUSES(o.size = 3, TI_H2_STRUCT_SIZE, who);
    REFUSES(o.tolerance = -1, TI_H2_INVALID_ARGUMENT, "tolerance");
    REFUSES((o.arena = memory, o.arena_bytes = 64), TI_H2_SHORT_ARENA, who);
    REFUSES(failing = 1, TI_H2_CALLBACK, "code 7");
    REFUSES(d.count++, TI_H2_INDEX_OUT_OF_RANGE, "600");
    REFUSES(d.count--, TI_H2_INVALID_ARGUMENT, "no rank owns unknown 599");
    if (ranks > 1) {
        REFUSES((d.first--, d.count++), TI_H2_INVALID_ARGUMENT, "more than one owner");
        REFUSES(s.x = other, TI_H2_INVALID_ARGUMENT, "same problem");
        REFUSES(o.tolerance = 1e-3, TI_H2_INVALID_ARGUMENT, "same problem");
        REFUSES(s.scale = other, TI_H2_INVALID_ARGUMENT, "same problem");
        REFUSES(p.diagonal = other, TI_H2_INVALID_ARGUMENT, "same problem");
    }

    options.near_field = TI_H2_RECOMPUTED;
    WORKS(ti_h2_mpi_build, MPI_COMM_WORLD, &problem, &options, &owned, NULL, &matrix);
    DECLARE(product, product);
    FAILS(TI_H2_NULL_POINTER, who, ti_h2_mpi_matvec, matrix, NULL, last ? NULL : x, y);
    failing = last;
    FAILS(TI_H2_CALLBACK, who, ti_h2_mpi_matvec, matrix, NULL, x, y);
    ti_h2_error error;
    CHECK(ti_h2_mpi_matvec(matrix, NULL, x, y, &error) && !strstr(error.message + 1, "rank "));
    failing = 0, product.vectors = last ? SIZE_MAX : 1;
    FAILS(TI_H2_OVERFLOW, who, ti_h2_mpi_matvec, matrix, &product, x, y);
    product.vectors = 1, product.op = last ? TI_H2_TRANSPOSED : TI_H2_PLAIN;
    if (ranks > 1)
        FAILS(TI_H2_INVALID_ARGUMENT, "same op", ti_h2_mpi_matvec, matrix, &product, x, y);
    CHECK(y[0] == 5);

    // After all that, the matrix still works.
    double exact[N];
    WORKS(ti_h2_mpi_matvec, matrix, NULL, x + owned.first, y);
    dense_sum(N, points, N, points, x, exact);
    CHECK(relative(y, exact + owned.first, owned.count) < options.tolerance);
    ti_h2_mpi_free(matrix);
    free(points), free(other), free(x), free(block);
    MPI_Finalize();
    return 0;
}

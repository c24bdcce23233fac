// Build time, product time and memory of the single layer on a sphere, one thread per rank.
// Rounds on the first rank alone alternate with rounds on all.
//
//     make test-mpi && mpirun -n RANKS target/mpi/bench [m] [tolerance] [rounds]      8 m^2
//     triangles
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "check.h"
#include "ti_h2_mpi.h"

typedef struct {
    double build, product, mib;
} Costs;

static double seconds(MPI_Comm comm) { return MPI_Barrier(comm), MPI_Wtime(); }

// A barrier in which ranks that wait leave their cores idle.
static void rest(void) {
    const struct timespec pause = {0, 20000000};
    MPI_Request request;
    MPI_Ibarrier(MPI_COMM_WORLD, &request);
    for (int done = 0; !done; nanosleep(&pause, NULL)) MPI_Test(&request, &done, MPI_STATUS_IGNORE);
}

static void measure(MPI_Comm comm, const ti_h2_problem *problem, const ti_h2_options *options,
                    Costs *best) {
    int rank, ranks;
    MPI_Comm_rank(comm, &rank), MPI_Comm_size(comm, &ranks);
    const size_t n = problem->rows->count;
    double *x = random_vector(n, 1), *y = random_vector(n, 2), start = seconds(comm);
    DECLARE(distribution, owned);
    owned.first = n * rank / ranks, owned.count = n * (rank + 1) / ranks - owned.first;
    ti_h2_mpi_matrix *matrix = NULL;
    WORKS(ti_h2_mpi_build, comm, problem, options, &owned, NULL, &matrix);
    best->build = fmin(best->build, seconds(comm) - start);
    for (int k = 0; k < 12; k++) {
        start = seconds(comm);
        WORKS(ti_h2_mpi_matvec, matrix, NULL, x, y);
        best->product = fmin(best->product, seconds(comm) - start);
    }
    ti_h2_stats stats;
    WORKS(ti_h2_matrix_stats, ti_h2_mpi_part(matrix), &stats, sizeof stats);
    best->mib = stats.matrix_bytes / 1048576.0;
    MPI_Allreduce(MPI_IN_PLACE, &best->mib, 1, MPI_DOUBLE, MPI_MAX, comm);
    ti_h2_mpi_free(matrix);
    free(x), free(y);
}

static Costs least(Costs a, Costs b) {
    return (Costs){fmin(a.build, b.build), fmin(a.product, b.product), b.mib};
}

static void report(const char *name, int ranks, Costs one, Costs all) {
    printf(
        "%s, 1 and %d ranks: build %.2f and %.2f s, %.2fx; product %.1f and %.1f ms, %.2fx; "
        "largest part %.0f and %.0f MiB\n",
        name, ranks, one.build, all.build, one.build / all.build, 1e3 * one.product,
        1e3 * all.product, one.product / all.product, one.mib, all.mib);
}

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int m = argc > 1 ? atoi(argv[1]) : 256;
    const size_t n = SPHERE_TRIANGLES(m);
    double *vertices = random_vector(3 * SPHERE_VERTICES(m), 0);
    int *triangles = malloc(3 * n * sizeof *triangles);
    sphere(m, vertices, triangles);
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.kind = TI_H2_P0, space.point_count = SPHERE_VERTICES(m), space.x = vertices;
    space.count = n, space.indices = triangles, problem.rows = &space;
    options.tolerance = argc > 2 ? atof(argv[2]) : 6e-5;

    Costs one = {INFINITY, INFINITY, 0}, all = one;
    for (int round = 0; round < (argc > 3 ? atoi(argv[3]) : 4); round++) {
        Costs alone = {INFINITY, INFINITY, 0}, together = alone;
        if (rank == 0) measure(MPI_COMM_SELF, &problem, &options, &alone);
        rest();
        measure(MPI_COMM_WORLD, &problem, &options, &together);
        if (rank == 0) report("round", ranks, alone, together);
        one = least(one, alone), all = least(all, together);
    }
    if (rank == 0) report("best", ranks, one, all);
    free(vertices), free(triangles);
    MPI_Finalize();
    return 0;
}

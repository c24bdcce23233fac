// Distributed solves, diagonals and estimates, against those of the one-process matrix.
#include "check.h"
#include "ti_h2_mpi.h"

enum { M = 20, V = SPHERE_VERTICES(M), T = SPHERE_TRIANGLES(M), VECTORS = 2 };
static double vertices[3 * V];
static int triangles[3 * T], rank, ranks;
static int64_t list[T];
static size_t count;

// This rank's unknowns of some whole vectors. They are dealt out backwards, and none to rank 0.
static double *share(const double *whole, size_t n, size_t vectors) {
    double *own = random_vector(vectors * count * n, 0);
    for (size_t k = 0; k < vectors * count * n; k++)
        own[k] = whole[(k / (count * n) * T + list[k / n % count]) * n + k % n];
    return own;
}

static double difference(const double *own, const double *whole, size_t n, size_t vectors) {
    double *exact = share(whole, n, vectors), sums[2] = {0, 0};
    for (size_t k = 0; k < vectors * count * n; k++)
        sums[0] += pow(own[k] - exact[k], 2), sums[1] += exact[k] * exact[k];
    MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    free(exact);
    return sqrt(sums[0] / sums[1]);
}

static int cancel(void *unused, const char *stage, double fraction) {
    return !unused && stage && fraction > 0.3 && rank == ranks - 1;
}

// A failure on the last rank, before a solve and within it, ends it on all.
static void failures(ti_h2_mpi_matrix *matrix, double *b, double *x) {
    DECLARE(solver, solver);
    const double kept = b[0], untouched = x[0];
    if (rank == ranks - 1) b[0] = NAN;
    FAILS(TI_H2_NOT_FINITE, "b: number 0", ti_h2_mpi_solve, matrix, &solver, b, x, NULL);
    b[0] = kept, solver.progress = cancel;
    FAILS(TI_H2_CANCELLED, "cancelled", ti_h2_mpi_solve, matrix, &solver, b, x, NULL);
    FAILS(TI_H2_NULL_POINTER, "diagonal", ti_h2_mpi_diagonal, matrix, rank == ranks - 1 ? NULL : x);
    CHECK(x[0] == untouched);
    ti_h2_convergence convergence;
    solver.progress = NULL, solver.max_iterations = 2;
    FAILS(TI_H2_NOT_CONVERGED, "residual", ti_h2_mpi_solve, matrix, &solver, b, x, &convergence);
    CHECK(convergence.iterations == 2);
    solver.max_iterations = 100, solver.factorise = TI_H2_ALWAYS;
    FAILS(ranks > 1 ? TI_H2_UNSUPPORTED : TI_H2_OK, "", ti_h2_mpi_solve, matrix, &solver, b, x,
          NULL);
    solver.factorise = TI_H2_NEVER, solver.restart += rank;
    FAILS(ranks > 1 ? TI_H2_INVALID_ARGUMENT : TI_H2_OK, "", ti_h2_mpi_solve, matrix, &solver, b, x,
          NULL);
}

static void compare(const char *name, const ti_h2_problem *problem) {
    DECLARE(options, options);
    DECLARE(distribution, owned);
    DECLARE(solver, solver);
    options.tolerance = 1e-4, options.leaf_size = 24, options.threads = 1;
    owned.count = count, owned.indices = list, owned.index_bytes = 8;
    solver.vectors = VECTORS, solver.factorise = TI_H2_NEVER;
    ti_h2_matrix *whole;
    ti_h2_mpi_matrix *matrix;
    ti_h2_stats stats;
    WORKS(ti_h2_build, problem, &options, &whole);
    WORKS(ti_h2_matrix_stats, whole, &stats, sizeof stats);
    WORKS(ti_h2_mpi_build, MPI_COMM_WORLD, problem, &options, &owned, NULL, &matrix);
    const size_t n = stats.doubles;
    double *b = random_vector(VECTORS * T * n, 1), *x = random_vector(VECTORS * T * n, 2);
    double *own_b = share(b, n, VECTORS), *own_x = share(x, n, VECTORS);

    ti_h2_convergence alone, together;
    WORKS(ti_h2_solve, whole, &solver, b, x, &alone);
    WORKS(ti_h2_mpi_solve, matrix, &solver, own_b, own_x, &together);
    if (!rank)
        printf("%s: %zu iterations, and %zu alone\n", name, together.iterations, alone.iterations);
    CHECK(together.iterations <= 1.5 * alone.iterations && together.residual <= 1e-6);
    CHECK(difference(own_x, x, n, VECTORS) < 10 * options.tolerance);

    WORKS(ti_h2_diagonal, whole, x, NULL, 0);
    WORKS(ti_h2_mpi_diagonal, matrix, own_x);
    CHECK(difference(own_x, x, n, 1) < options.tolerance);

    for (int given = 0; given < 2; given++) {
        double estimates[2];
        WORKS(ti_h2_estimate_error, whole, given ? b : NULL, 100, estimates, NULL, 0);
        WORKS(ti_h2_mpi_estimate_error, matrix, given && count ? own_b : NULL, 100, estimates + 1);
        CHECK(estimates[1] > estimates[0] / 3 && estimates[1] < 3 * estimates[0]);
    }
    if (!problem->columns) failures(matrix, own_b, own_x);
    ti_h2_mpi_free(matrix), ti_h2_free(whole);
    free(b), free(x), free(own_b), free(own_x);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    sphere(M, vertices, triangles);
    for (int i = 0; i < T; i++)
        if (ranks == 1 || 1 + i % (ranks - 1) == rank) list[count++] = T - 1 - i;
    DECLARE(space, faces);
    faces.kind = TI_H2_P0, faces.point_count = V, faces.x = vertices, faces.count = T;
    faces.indices = triangles;
    DECLARE(problem, problem);
    problem.rows = &faces;
    compare("single layer", &problem);
    ti_h2_space centroids = faces, combined = faces;
    centroids.kind = TI_H2_CENTROIDS, combined.trace = TI_H2_COMBINED, combined.factor[1] = -3;
    problem.rows = &centroids, problem.columns = &combined, problem.jump = 0.5;
    problem.kernel = TI_H2_HELMHOLTZ, problem.wavenumber[0] = 3;
    compare("combined field", &problem);
    const ti_h2_mirror ground = {{0, 0, 1}, -1.2, {-1, 0}};
    problem.columns = &faces, problem.jump = 0, problem.kernel = TI_H2_LAPLACE;
    problem.mirror_count = 1, problem.mirrors = &ground;
    compare("over a ground", &problem);
    MPI_Finalize();
    return 0;
}

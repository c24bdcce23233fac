// Build time, product time and memory of the single layer on a sphere, one thread per rank.
//
//     make test-mpi && mpirun -n RANKS target/mpi/bench [m] [tolerance]       8 m^2 triangles
#include "check.h"
#include "ti_h2_mpi.h"

static double seconds(void) { return MPI_Barrier(MPI_COMM_WORLD), MPI_Wtime(); }

int main(int argc, char **argv) {
    int rank, ranks;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    const int m = argc > 1 ? atoi(argv[1]) : 256;
    const size_t n = SPHERE_TRIANGLES(m);
    double *vertices = random_vector(3 * SPHERE_VERTICES(m), 0), *x = random_vector(n, 1),
           *y = random_vector(n, 2);
    int *triangles = malloc(3 * n * sizeof *triangles);
    sphere(m, vertices, triangles);
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    DECLARE(distribution, owned);
    space.kind = TI_H2_P0, space.point_count = SPHERE_VERTICES(m), space.x = vertices;
    space.count = n, space.indices = triangles, problem.rows = &space;
    options.tolerance = argc > 2 ? atof(argv[2]) : 6e-5;
    owned.first = n * rank / ranks, owned.count = n * (rank + 1) / ranks - owned.first;

    ti_h2_mpi_matrix *matrix = NULL;
    double build = INFINITY, product = INFINITY;
    for (int repeat = 0; repeat < 3; repeat++) {
        ti_h2_mpi_free(matrix);
        double start = seconds();
        WORKS(ti_h2_mpi_build, MPI_COMM_WORLD, &problem, &options, &owned, NULL, &matrix);
        build = fmin(build, seconds() - start);
        for (int k = 0; k < 8; k++) {
            start = seconds();
            WORKS(ti_h2_mpi_matvec, matrix, NULL, x, y);
            product = fmin(product, seconds() - start);
        }
    }
    ti_h2_stats stats;
    WORKS(ti_h2_matrix_stats, ti_h2_mpi_part(matrix), &stats, sizeof stats);
    double mib = stats.matrix_bytes / 1048576.0;
    MPI_Allreduce(MPI_IN_PLACE, &mib, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    if (rank == 0)
        printf("%d ranks: build %.2f s, product %.1f ms, largest part %.1f MiB\n", ranks, build,
               1e3 * product, mib);
    ti_h2_mpi_free(matrix);
    free(vertices), free(triangles), free(x), free(y);
    MPI_Finalize();
    return 0;
}

// Saving and loading: buffers, files, arenas and callbacks. The argument is a file that it may
// write.
#include "check.h"

enum { N = 1200 };

static int entry(void *points, int64_t i, int64_t j, double *value) {
    *value = i == j ? 30 : laplace((double *)points + 3 * (i - 1), (double *)points + 3 * (j - 1));
    return 0;
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    static double y[N], again[N];
    double *points = random_vector(3 * N, 1), *x = random_vector(N, 2);
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.point_count = N, space.x = points, problem.rows = &space;
    problem.entry = entry, problem.context = points, problem.callback_base = 1;
    options.tolerance = 1e-3, options.leaf_size = 16, options.near_field = TI_H2_RECOMPUTED;
    ti_h2_matrix *matrix, *loaded = NULL;
    WORKS(ti_h2_build, &problem, &options, &matrix);
    WORKS(ti_h2_matvec, matrix, NULL, x, y);

    ti_h2_error error;
    CHECK(ti_h2_save(matrix, NULL, NULL, 0, &error) == TI_H2_SHORT_ARENA);
    size_t bytes = error.bytes_needed;
    char *buffer = (char *)malloc(bytes + 1) + 1;
    WORKS(ti_h2_save, matrix, NULL, buffer, bytes);
    WORKS(ti_h2_save, matrix, argv[1], NULL, 0);
    FAILS(TI_H2_INVALID_ARGUMENT, "both", ti_h2_save, matrix, argv[1], buffer, bytes);
    FAILS(TI_H2_NULL_POINTER, "buffer", ti_h2_save, matrix, NULL, NULL, bytes);
    FAILS(TI_H2_FILE, "no/such", ti_h2_save, matrix, "no/such/folder", NULL, 0);
    FAILS(TI_H2_FILE, "no/such", ti_h2_load, "no/such/file", NULL, 0, NULL, NULL, &loaded);
    FAILS(TI_H2_FORMAT, "cut short", ti_h2_load, NULL, buffer, bytes - 1, &problem, NULL, &loaded);
    FAILS(TI_H2_INVALID_ARGUMENT, "callback", ti_h2_load, NULL, buffer, bytes, NULL, NULL, &loaded);
    CHECK(!loaded);

    // Only the callbacks are read.
    problem.rows = NULL;
    WORKS(ti_h2_load, argv[1], NULL, 0, &problem, NULL, &loaded);
    WORKS(ti_h2_matvec, loaded, NULL, x, again);
    CHECK(!memcmp(y, again, sizeof y));
    ti_h2_free(loaded);

    void *block;
    options.arena = aligned(0, &block);
    CHECK(ti_h2_load(NULL, buffer, bytes, &problem, &options, &loaded, &error) ==
          TI_H2_SHORT_ARENA);
    free(block);
    options.arena = aligned(options.arena_bytes = error.bytes_needed, &block);
    WORKS(ti_h2_load, NULL, buffer, bytes, &problem, &options, &loaded);
    free(buffer - 1);
    ti_h2_stats stats;
    WORKS(ti_h2_matrix_stats, loaded, &stats, sizeof stats);
    WORKS(ti_h2_matvec, loaded, NULL, x, again);
    CHECK(stats.matrix_bytes == options.arena_bytes && !memcmp(y, again, sizeof y));

    ti_h2_factorisation *factors, *restored;
    ti_h2_factor_stats known;
    WORKS(ti_h2_factorise, loaded, 0, NULL, &factors);
    WORKS(ti_h2_factorisation_save, factors, argv[1], NULL, 0);
    FAILS(TI_H2_FORMAT, "not a matrix", ti_h2_load, argv[1], NULL, 0, NULL, NULL, &loaded);
    WORKS(ti_h2_factorisation_load, argv[1], NULL, 0, NULL, &restored);
    WORKS(ti_h2_factorisation_stats, restored, &known, sizeof known);
    WORKS(ti_h2_apply_inverse, factors, NULL, x, y);
    WORKS(ti_h2_apply_inverse, restored, NULL, x, again);
    CHECK(known.rows == N && !known.is_complex && !memcmp(y, again, sizeof y));
    ti_h2_factorisation_free(factors), ti_h2_factorisation_free(restored);
    ti_h2_free(matrix), ti_h2_free(loaded);

    problem.rows = &space, options.arena = NULL, options.parts = 2;
    WORKS(ti_h2_build, &problem, &options, &matrix);
    FAILS(TI_H2_INVALID_ARGUMENT, "one part", ti_h2_save, matrix, argv[1], NULL, 0);
    ti_h2_free(matrix);
    free(block), free(points), free(x);
    return remove(argv[1]);
}

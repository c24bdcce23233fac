// A factorisation in the caller's memory and in the library's, and solves with many right-hand
// sides.
#include "check.h"

enum { N = 1500, VECTORS = 3 };

static int count_stages(void *count, const char *stage, double fraction) {
    *(int *)count += !strcmp(stage, "factorise");
    return !(fraction >= 0 && fraction <= 1);
}

int main(void) {
    double *points = random_vector(3 * N, 1), *x = random_vector(VECTORS * N, 2), diagonal[N];
    static double b[VECTORS * (N + 1)], found[VECTORS * N];
    for (int i = 0; i < N; i++) points[3 * i + 2] = 0, diagonal[i] = 60;
    for (int v = 0; v < VECTORS; v++) {
        dense_sum(N, points, N, points, x + v * N, b + v * (N + 1));
        for (int i = 0; i < N; i++) b[v * (N + 1) + i] += diagonal[i] * x[v * N + i];
    }
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.point_count = N, space.x = points, problem.rows = &space, problem.diagonal = diagonal;
    options.tolerance = 1e-8, options.threads = 2;
    ti_h2_matrix *matrix;
    WORKS(ti_h2_build, &problem, &options, &matrix);

    // A short arena names a size to try.
    int stages = 0;
    void *block;
    ti_h2_factorisation *tight = NULL, *loose;
    ti_h2_error error;
    options.arena = aligned(options.arena_bytes = 1 << 16, &block);
    options.progress = count_stages, options.progress_context = &stages;
    CHECK(ti_h2_factorise(matrix, 1e-5, &options, &tight, &error) == TI_H2_SHORT_ARENA && !tight);
    size_t stated;
    WORKS(ti_h2_factorisation_bytes, matrix, 1e-5, &stated);
    CHECK(error.bytes_needed == stated);
    free(block), options.arena = aligned(options.arena_bytes = stated, &block);
    WORKS(ti_h2_factorise, matrix, 1e-5, &options, &tight);
    WORKS(ti_h2_factorise, matrix, 0, NULL, &loose);
    ti_h2_factor_stats stats, rough;
    WORKS(ti_h2_factorisation_stats, tight, &stats, sizeof stats);
    WORKS(ti_h2_factorisation_stats, loose, &rough, sizeof rough);
    CHECK(stages > 0 && rough.bytes < stats.bytes && stats.error < 1e-5 && rough.error < 0.1);
    CHECK(fabs(stats.log_determinant[0] - rough.log_determinant[0]) < 0.1);

    DECLARE(solver, solver);
    ti_h2_convergence convergence;
    solver.vectors = VECTORS, solver.b_stride = N + 1, solver.tolerance = 1e-9;
    for (int own = 0; own < 2; own++) {
        solver.factorise = own ? TI_H2_NEVER : TI_H2_ALWAYS,
        solver.factorisation = own ? loose : NULL;
        memset(found, 0, sizeof found);
        WORKS(ti_h2_solve, matrix, &solver, b, found, &convergence);
        CHECK(convergence.iterations < 8 && relative(found, x, VECTORS * N) < 1e-6);
    }
    FAILS(TI_H2_INVALID_ARGUMENT, "handle", ti_h2_matvec, (ti_h2_matrix *)loose, NULL, x, found);
    solver.factorisation = (ti_h2_factorisation *)matrix;
    FAILS(TI_H2_INVALID_ARGUMENT, "solver.factorisation", ti_h2_solve, matrix, &solver, b, found,
          NULL);
    solver.factorisation = NULL, solver.factorise = 3;
    FAILS(TI_H2_INVALID_ARGUMENT, "solver.factorise", ti_h2_solve, matrix, &solver, b, found, NULL);
    solver.factorise = TI_H2_AUTO, solver.b_stride = 5;
    FAILS(TI_H2_INVALID_ARGUMENT, "vectors of b", ti_h2_solve, matrix, &solver, b, found, NULL);
    solver.b_stride = 0, solver.vectors = SIZE_MAX / 2;
    FAILS(TI_H2_OVERFLOW, "overflows", ti_h2_solve, matrix, &solver, b, found, NULL);
    FAILS(TI_H2_NULL_POINTER, "factorisation", ti_h2_factorise, matrix, 0, NULL, NULL);

    // It outlives its matrix, and leaves the rest of its arena to the caller.
    ti_h2_free(matrix), ti_h2_factorisation_free(loose), ti_h2_factorisation_free(NULL);
    DECLARE(product, product);
    product.vectors = VECTORS, product.x_stride = N + 1, product.op = TI_H2_TRANSPOSED;
    product.scratch = (char *)options.arena + stats.bytes,
    product.scratch_bytes = stats.scratch_bytes;
    memset(product.scratch, 0xff, stated - stats.bytes), memset(found, 0, sizeof found);
    WORKS(ti_h2_apply_inverse, tight, &product, b, found);
    CHECK(relative(found, x, VECTORS * N) < 1e-5);
    product.scratch_bytes -= TI_H2_ALIGNMENT;
    FAILS(TI_H2_SHORT_ARENA, "scratch", ti_h2_apply_inverse, tight, &product, b, found);
    ti_h2_factorisation_free(tight);
    FAILS(TI_H2_INVALID_ARGUMENT, "handle", ti_h2_apply_inverse, tight, NULL, b, found);
    free(block), free(points), free(x);
    return 0;
}

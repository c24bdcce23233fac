// The caller's entries, kernel and progress callback.
#include <pthread.h>

#include "check.h"

enum { N = 300 };

typedef struct {
    const double *points;
    pthread_t thread;
    // Fails when this reaches 0.
    long fuse;
    // 1 makes the kernel depend on position, and 2 on direction.
    int flaw;
    char asked[N][N];
} Host;

static int entry(void *context, int64_t i, int64_t j, double *value) {
    Host *host = context;
    CHECK(pthread_equal(host->thread, pthread_self()) && !host->asked[i - 1][j - 1]++);
    *value = i == j ? 50 : laplace(host->points + 3 * (i - 1), host->points + 3 * (j - 1));
    return --host->fuse == 0 ? 42 : 0;
}

static int block(void *context, size_t m, const int64_t *rows, size_t n, const int64_t *columns,
                 double *values) {
    for (size_t k = 0; k < m * n; k++) entry(context, rows[k % m], columns[k / m], values + k);
    return 0;
}

static int kernel(void *context, size_t count, const double *x, const double *y, double *values) {
    Host *host = context;
    CHECK(pthread_equal(host->thread, pthread_self()) && host->fuse > 0);
    for (size_t k = 0; k < count; k++, x += 3, y += 3)
        values[k] = laplace(x, y) * (1 + 0.01 * (host->flaw == 1 ? x[0] + y[0]
                                                 : host->flaw    ? x[0] - y[0]
                                                                 : 0));
    return --host->fuse == 0 ? 43 : 0;
}

static int progress(void *context, const char *stage, double fraction) {
    CHECK(fraction >= 0 && fraction <= 1);
    return strcmp(stage, context) == 0;
}

static void reset(Host *host, long fuse) {
    memset(host->asked, 0, sizeof host->asked), host->fuse = fuse;
}

int main(void) {
    static Host host;
    double *points = random_vector(3 * N, 1), *x = random_vector(N, 2), exact[N], y[N];
    host.points = points, host.thread = pthread_self();
    dense_sum(N, points, N, points, x, exact);
    for (int i = 0; i < N; i++) exact[i] += 50 * x[i];
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.point_count = N, space.x = points;
    problem.rows = &space, problem.context = &host, problem.callback_base = 1;
    options.tolerance = 1e-2, options.leaf_size = 4, options.threads = 2;
    ti_h2_matrix *matrix;

    for (int variant = 0; variant < 3; variant++) {
        problem.entry = variant ? NULL : entry, problem.block = variant ? block : NULL;
        if (variant == 2)
            problem.kernel = TI_H2_CUSTOM, problem.kernel_function = kernel, problem.symmetric = 1;
        reset(&host, 1L << 30);
        WORKS(ti_h2_build, &problem, &options, &matrix);
        CHECK(memchr(host.asked, 0, sizeof host.asked));
        WORKS(ti_h2_matvec, matrix, NULL, x, y);
        CHECK(relative(y, exact, N) < 1e-3);
        WORKS(ti_h2_solve, matrix, NULL, exact, y, NULL);
        CHECK(relative(y, x, N) < 1e-3);
        WORKS(ti_h2_diagonal, matrix, y, NULL, 0);
        CHECK(y[0] == 50 && y[N - 1] == 50);
        DECLARE(solver, solver);
        solver.progress = progress, solver.progress_context = "solve";
        FAILS(TI_H2_CANCELLED, "solve", ti_h2_solve, matrix, &solver, exact, y, NULL);
        CHECK(y[0] == 50);
        ti_h2_free(matrix);
    }

    matrix = NULL, problem.block = NULL;
    reset(&host, 100);
    FAILS(TI_H2_CALLBACK, "code 43", ti_h2_build, &problem, &options, &matrix);
    reset(&host, 1000), host.flaw = 1;
    FAILS(TI_H2_KERNEL, "not translation-invariant", ti_h2_build, &problem, &options, &matrix);
    host.flaw = 2;
    FAILS(TI_H2_KERNEL, "symmetric", ti_h2_build, &problem, &options, &matrix);
    problem.kernel = TI_H2_LAPLACE, problem.kernel_function = NULL, problem.entry = entry;
    reset(&host, 1000);
    FAILS(TI_H2_CALLBACK, "code 42", ti_h2_build, &problem, &options, &matrix);
    reset(&host, -1), options.progress = progress, options.progress_context = "near field";
    FAILS(TI_H2_CANCELLED, "near field", ti_h2_build, &problem, &options, &matrix);
    CHECK(!matrix);
    free(points), free(x);
    return 0;
}

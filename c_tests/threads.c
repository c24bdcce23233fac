// Results are the same to the bit on the library's threads, on OpenMP's, and when host threads
// with small stacks share a matrix. The host traps floating-point exceptions all the while.
#define _GNU_SOURCE
#include <fenv.h>
#include <pthread.h>

#include "check.h"

enum { HOSTS = 3 };

static ti_h2_problem problem;
static ti_h2_options options;
static ti_h2_matrix *shared;
static double *x, *first;
static size_t n;

static void parallel_for(void *context, size_t count, void (*task)(void *), void *data) {
    ++*(int *)context;
#ifdef _OPENMP
#pragma omp parallel for
#endif
    for (size_t k = 0; k < count; k++) task(data);
}

static void same_product(const ti_h2_matrix *matrix, const ti_h2_product *product) {
    double *y = malloc(n * sizeof *y);
    WORKS(ti_h2_matvec, matrix, product, x, y);
    CHECK(memcmp(y, first, n * sizeof *y) == 0);
    free(y);
}

static void *apply(void *own_scratch) {
    void *block = NULL;
    DECLARE(product, product);
    WORKS(ti_h2_scratch_bytes, shared, 1, &product.scratch_bytes);
    if (own_scratch) product.scratch = aligned(product.scratch_bytes, &block);
    for (int k = 0; k < 3; k++) same_product(shared, &product);
    free(block);
    return NULL;
}

static void *build(void *unused) {
    ti_h2_matrix *matrix;
    WORKS(ti_h2_build, &problem, &options, &matrix);
    same_product(matrix, NULL);
    ti_h2_free(matrix);
    return unused;
}

// The argument is the sphere's m.
int main(int argc, char **argv) {
    int m = argc > 1 ? atoi(argv[1]) : 24, rounds = 0;
    n = SPHERE_TRIANGLES(m);
    double *vertices = malloc(3 * SPHERE_VERTICES(m) * sizeof *vertices);
    int *triangles = malloc(3 * n * sizeof *triangles);
    sphere(m, vertices, triangles);
    x = random_vector(n, 1), first = random_vector(n, 1);
#ifdef __GLIBC__
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
#endif
    DECLARE(space, space);
    space.kind = TI_H2_P0, space.point_count = SPHERE_VERTICES(m), space.x = vertices;
    space.count = n, space.indices = triangles;
    ti_h2_problem_init(&problem, sizeof problem), ti_h2_options_init(&options, sizeof options);
    problem.rows = &space, options.tolerance = 1e-2, options.threads = 2;
    WORKS(ti_h2_build, &problem, &options, &shared);
    WORKS(ti_h2_matvec, shared, NULL, x, first);

    pthread_attr_t small;
    pthread_t hosts[HOSTS + 1];
    CHECK(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 256 << 10));
    options.threads = 1;
    for (size_t k = 0; k <= HOSTS; k++)
        CHECK(!pthread_create(hosts + k, &small, k < HOSTS ? apply : build, (void *)k));
    for (size_t k = 0; k <= HOSTS; k++) CHECK(!pthread_join(hosts[k], NULL));

    options.threads = 3, options.parallel_for = parallel_for, options.parallel_context = &rounds;
    build(NULL);
    CHECK(rounds > 0);
    ti_h2_free(shared);
    free(vertices), free(triangles), free(x), free(first);
    return 0;
}

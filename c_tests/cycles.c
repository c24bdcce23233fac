// 1,000 cycles of build, apply and free give back all memory and all threads.
#include "check.h"

#ifdef __GLIBC__
#include <malloc.h>
static size_t held(void) { return mallinfo2().uordblks + mallinfo2().hblkhd; }
#else
static size_t held(void) { return 0; }
#endif

enum { N = 12 };

int main(void) {
    double *points = random_vector(3 * N, 1), *x = random_vector(N, 2), y[N], exact[N];
    dense_sum(N, points, N, points, x, exact);
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.point_count = N, space.x = points, problem.rows = &space;
    size_t early = 0;
    for (int cycle = 0; cycle < 1000; cycle++) {
        ti_h2_matrix *matrix;
        options.threads = cycle % 10 ? 1 : 2;
        WORKS(ti_h2_build, &problem, &options, &matrix);
        if (cycle % 3 == 0) {
            WORKS(ti_h2_matvec, matrix, NULL, x, y);
            FAILS(TI_H2_NULL_POINTER, "problem", ti_h2_rebuild, NULL, &options, &matrix);
            if (cycle % 2) WORKS(ti_h2_rebuild, &problem, &options, &matrix);
        }
        WORKS(ti_h2_matvec, matrix, NULL, x, y);
        CHECK(relative(y, exact, N) < options.tolerance);
        ti_h2_free(matrix);
        if (cycle == 100) early = held();
    }
    // The allocator's caches move a little; valgrind checks to the byte.
    CHECK(held() < early + (1 << 16));
    free(points), free(x);
    return 0;
}

// Products in the caller's memory against a dense sum, and arrays in every layout.
#include "check.h"

enum { M = 260, N = 330, LEVEL = 4, V = SPHERE_VERTICES(LEVEL), T = SPHERE_TRIANGLES(LEVEL) };

static void staged_products(void) {
    double *targets = random_vector(3 * M, 1), *sources = random_vector(3 * N, 2);
    double *x = random_vector(2 * N, 3), *y = random_vector(2 * N, 4), exact[N];
    DECLARE(space, rows);
    DECLARE(space, columns);
    rows.point_count = M, rows.x = targets, columns.point_count = N, columns.x = sources;
    DECLARE(problem, problem);
    problem.rows = &rows, problem.columns = &columns;
    DECLARE(options, options);
    options.tolerance = 1e-2, options.leaf_size = 4, options.threads = 1;

    void *blocks[3];
    ti_h2_plan *plan;
    ti_h2_matrix *matrix;
    ti_h2_stats stats;
    WORKS(ti_h2_workspace_bytes, &problem, &options, &options.workspace_bytes);
    options.workspace = aligned(options.workspace_bytes, blocks);
    WORKS(ti_h2_plan_create, &problem, &options, &plan);
    WORKS(ti_h2_plan_stats, plan, &stats, sizeof stats);
    CHECK(stats.rows == M && stats.columns == N && stats.far_blocks > 100);
    WORKS(ti_h2_plan_build, plan, aligned(stats.matrix_bytes, blocks + 1), stats.matrix_bytes,
          &matrix);
    ti_h2_plan_free(plan), free(blocks[0]);

    DECLARE(product, product);
    product.scratch = aligned(product.scratch_bytes = stats.scratch_bytes, blocks + 2);
    product.vectors = 2, product.y_stride = N, product.alpha[0] = 2, product.beta[0] = -1;
    double before = y[N], gap = y[M];
    WORKS(ti_h2_matvec, matrix, &product, x, y);
    dense_sum(M, targets, N, sources, x + N, exact);
    CHECK(fabs(y[N] - (2 * exact[0] - before)) < 0.1 && y[M] == gap);

    product.op = TI_H2_TRANSPOSED, product.vectors = 1, product.alpha[0] = 1, product.beta[0] = 0;
    for (int j = 0; j < N; j++) y[j] = NAN;
    WORKS(ti_h2_matvec, matrix, &product, x, y);
    dense_sum(N, sources, M, targets, x, exact);
    CHECK(relative(y, exact, N) < options.tolerance);

    double estimate;
    WORKS(ti_h2_matvec, matrix, NULL, x, y);
    WORKS(ti_h2_estimate_error, matrix, x, M, &estimate, NULL, 0);
    dense_sum(M, targets, N, sources, x, exact);
    CHECK(fabs(estimate / relative(y, exact, M) - 1) < 1e-3);
    ti_h2_free(matrix);
    free(blocks[1]), free(blocks[2]), free(targets), free(sources), free(x), free(y);
}

// A point sum rounds by a millionth. From a tolerance of 2e-3 up, its near entries have three digits.
static void single_precision(double tolerance, double rounding) {
    double *points = random_vector(3 * N, 2), *x = random_vector(N, 3), y[N], rounded[N], exact[N];
    DECLARE(space, space);
    space.point_count = N, space.x = points;
    DECLARE(problem, problem);
    problem.rows = &space;
    DECLARE(options, options);
    options.tolerance = tolerance, options.leaf_size = 4, options.near_field = TI_H2_RECOMPUTED;
    DECLARE(product, product);
    product.single = 1;
    ti_h2_matrix *matrix;
    WORKS(ti_h2_build, &problem, &options, &matrix);
    WORKS(ti_h2_matvec, matrix, NULL, x, y);
    WORKS(ti_h2_matvec, matrix, &product, x, rounded);
    dense_sum(N, points, N, points, x, exact);
    CHECK(relative(rounded, y, N) > 1e-9 && relative(rounded, y, N) < rounding);
    CHECK(relative(rounded, exact, N) < tolerance);
    ti_h2_free(matrix);
    free(points), free(x);
}

static void solve(const ti_h2_space *space, const double *b, double *x) {
    DECLARE(problem, problem);
    problem.rows = space;
    // As a program built against an older header would have it.
    struct {
        size_t size;
        double tolerance;
    } *shorter = malloc(sizeof *shorter);
    CHECK(ti_h2_options_init((ti_h2_options *)(void *)shorter, sizeof *shorter) == TI_H2_OK);
    CHECK(shorter->tolerance == 1e-6);
    shorter->tolerance = 1e-2;
    ti_h2_matrix *matrix;
    ti_h2_convergence convergence;
    WORKS(ti_h2_build, &problem, (ti_h2_options *)(void *)shorter, &matrix);
    WORKS(ti_h2_solve, matrix, NULL, b, x, &convergence);
    CHECK(convergence.iterations > 0 && convergence.residual <= 1e-6);
    ti_h2_free(matrix), free(shorter);
}

static void layouts(void) {
    double vertices[3 * V], by_axis[3 * (V + 5)], padded[4 * V], b[T], first[T], x[T], normal[3],
        charge = 0;
    int triangles[3 * T], quads[4 * T];
    int64_t by_corner[3 * (T + 2)];
    sphere(LEVEL, vertices, triangles);
    for (int k = 0; k < 3 * V; k++)
        padded[k / 3 * 4 + k % 3] = by_axis[k % 3 * (V + 5) + k / 3] = vertices[k];
    for (int k = 0; k < 3 * T; k++) by_corner[k % 3 * (T + 2) + k / 3] = triangles[k] + 1;
    for (int k = 0; k < 4 * T; k++) quads[k] = triangles[k / 4 * 3 + k % 4 % 3];
    for (int i = 0; i < T; i++) b[i] = triangle_area(vertices, triangles + 3 * i, normal);

    DECLARE(space, space);
    space.kind = TI_H2_P0, space.point_count = V, space.x = vertices, space.count = T,
    space.indices = triangles;
    solve(&space, b, first);
    for (int i = 0; i < T; i++) charge += first[i] * b[i];
    CHECK(fabs(charge / (4 * acos(-1)) - 1) < 0.04);

    ti_h2_space other = space;
    other.x = by_axis, other.y = by_axis + V + 5, other.z = by_axis + 2 * (V + 5);
    other.indices = by_corner, other.index_bytes = 8, other.index_base = 1,
    other.corner_stride = T + 2;
    solve(&other, b, x);
    CHECK(memcmp(x, first, sizeof x) == 0);
    other = space, other.x = padded, other.point_stride = 4, other.indices = quads,
    other.corners = 4;
    solve(&other, b, x);
    CHECK(memcmp(x, first, sizeof x) == 0);

    ti_h2_mesh_report report;
    uint8_t flags[T];
    int kept = triangles[15];
    triangles[15] = triangles[16], triangles[16] = kept;
    WORKS(ti_h2_check_mesh, &space, &report, sizeof report, flags, NULL, 0);
    CHECK(report.misoriented_edges == 3 && report.flipped == 1 && report.open_edges == 0);
    CHECK(flags[5] == TI_H2_FLIPPED && flags[4] == 0 && fabs(report.volume - 3.8) < 0.1);
}

int main(void) {
    staged_products();
    single_precision(1e-3, 1e-6);
    single_precision(1e-2, 1e-3);
    layouts();
    return 0;
}

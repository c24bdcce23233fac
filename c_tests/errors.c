// Bad input gets a status and a message that names the cause, and outputs stay untouched.
#include "check.h"

static double vertices[] = {0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1};
static int faces[] = {0, 2, 1, 0, 1, 3, 0, 3, 2, 1, 2, 3};

// Makes one `change` to a good problem, and checks that the build refuses it.
#define REFUSES(change, status, words)                                          \
    do {                                                                        \
        DECLARE(space, s);                                                      \
        DECLARE(problem, p);                                                    \
        DECLARE(options, o);                                                    \
        double v[12];                                                           \
        int f[12];                                                              \
        memcpy(v, vertices, sizeof v), memcpy(f, faces, sizeof f);              \
        s.kind = TI_H2_P0, s.point_count = s.count = 4, s.x = v, s.indices = f; \
        p.rows = &s, o.threads = 1;                                             \
        change;                                                                 \
        ti_h2_matrix *untouched = (ti_h2_matrix *)&s;                           \
        FAILS(status, words, ti_h2_build, &p, &o, &untouched);                  \
        CHECK(untouched == (ti_h2_matrix *)&s);                                 \
    } while (0)

static void builds(char *memory) {
    REFUSES(p.rows = NULL, TI_H2_NULL_POINTER, "problem.rows");
    REFUSES(s.x = NULL, TI_H2_NULL_POINTER, "rows.x");
    REFUSES(s.indices = NULL, TI_H2_NULL_POINTER, "rows.indices");
    REFUSES(s.y = v, TI_H2_NULL_POINTER, "rows.z");
    REFUSES(s.trace = TI_H2_MIXED, TI_H2_NULL_POINTER, "rows.traces");
    REFUSES((s.kind = TI_H2_POINTS, s.trace = TI_H2_NORMAL), TI_H2_NULL_POINTER, "normals");
    REFUSES(p.kernel = TI_H2_CUSTOM, TI_H2_NULL_POINTER, "kernel_function");
    REFUSES(v[7] = NAN, TI_H2_NOT_FINITE, "coordinate 1 of point 2");
    REFUSES(v[0] = -INFINITY, TI_H2_NOT_FINITE, "point 0");
    REFUSES(v[0] = 1e300, TI_H2_INVALID_ARGUMENT, "point 0");
    REFUSES(p.jump = NAN, TI_H2_NOT_FINITE, "jump");
    REFUSES(f[10] = 4, TI_H2_INDEX_OUT_OF_RANGE, "corner 1 of face 3");
    REFUSES(f[0] = -1, TI_H2_INDEX_OUT_OF_RANGE, "is -1");
    REFUSES(s.index_base = 1, TI_H2_INDEX_OUT_OF_RANGE, "outside 1 to 4");
    REFUSES(s.index_bytes = 2, TI_H2_INVALID_ARGUMENT, "bytes");
    REFUSES(s.corners = 1, TI_H2_INVALID_ARGUMENT, "corners");
    REFUSES(s.dimension = 4, TI_H2_INVALID_ARGUMENT, "dimension");
    REFUSES(s.kind = 99, TI_H2_INVALID_ARGUMENT, "rows.kind");
    REFUSES((o.accuracy = TI_H2_FIXED, o.degree = 0), TI_H2_INVALID_ARGUMENT, "degree");
    REFUSES((o.accuracy = TI_H2_FIXED, o.degree = 16), TI_H2_INVALID_ARGUMENT, "1 to 15");
    REFUSES((o.accuracy = TI_H2_FIXED, o.eta = NAN), TI_H2_INVALID_ARGUMENT, "eta");
    REFUSES(o.tolerance = 0, TI_H2_INVALID_ARGUMENT, "tolerance");
    REFUSES(o.tolerance = 1e-15, TI_H2_TOLERANCE, "cannot be reached");
    REFUSES((p.kernel = TI_H2_HELMHOLTZ, p.wavenumber[0] = 1e14), TI_H2_TOLERANCE, "phase");
    REFUSES((p.kernel = TI_H2_KELVIN, p.poisson_ratio = 0.6), TI_H2_INVALID_ARGUMENT, "Poisson");
    REFUSES(s.point_count = SIZE_MAX / 2, TI_H2_OVERFLOW, "rows.x");
    REFUSES(s.count = SIZE_MAX, TI_H2_OVERFLOW, "rows.indices");
    REFUSES(s.size = 0, TI_H2_STRUCT_SIZE, "problem.rows");
    REFUSES(p.size += 8, TI_H2_STRUCT_SIZE, "problem");
    REFUSES(o.size -= 1, TI_H2_STRUCT_SIZE, "options");
    REFUSES(s.x = (double *)(void *)(memory + 1), TI_H2_MISALIGNED, "rows.x");
    REFUSES((o.arena = memory + 8, o.arena_bytes = 1 << 16), TI_H2_MISALIGNED, "arena");
    REFUSES((o.arena = memory, o.arena_bytes = 64), TI_H2_SHORT_ARENA, "arena");
    REFUSES((o.workspace = memory, o.workspace_bytes = 1 << 13), TI_H2_SHORT_ARENA, "workspace");
}

static void sums_and_edges(void) {
    DECLARE(term, good);
    ti_h2_term t;
    const double bad[4] = {1, 1, NAN, 1};
    const int edge[4] = {1, 2, 0, 3}, apart[4] = {1, 2, 0, 1}, outside[4] = {1, 2, 0, 4};
#define SUM(change) (t = good, p.terms = &t, p.term_count = 1, change)
    REFUSES(SUM(p.terms = NULL), TI_H2_NULL_POINTER, "terms");
    REFUSES(SUM(p.term_count = 17), TI_H2_INVALID_ARGUMENT, "16");
    REFUSES(SUM(t.size = 8), TI_H2_STRUCT_SIZE, "term");
    REFUSES(SUM(t.kernel = 99), TI_H2_INVALID_ARGUMENT, "kernel");
    REFUSES(SUM(t.kernel = TI_H2_CUSTOM), TI_H2_NULL_POINTER, "kernel_function");
    REFUSES(SUM(t.normal[0] = NAN), TI_H2_NOT_FINITE, "reflection of term 0");
    REFUSES(SUM(t.row_factors.values = bad), TI_H2_NOT_FINITE, "row_factors of term 0");
#define EDGE(change)                                                                      \
    (p.kernel = TI_H2_MAXWELL, p.wavenumber[0] = 1, s.kind = TI_H2_EDGES, s.edges = edge, \
     s.edge_count = 1, change)
    REFUSES(EDGE(s.edges = NULL), TI_H2_NULL_POINTER, "rows.edges");
    REFUSES(EDGE(s.edge_count = SIZE_MAX), TI_H2_OVERFLOW, "rows.edges");
    REFUSES(EDGE(s.edges = apart), TI_H2_INVALID_ARGUMENT, "edge 0");
    REFUSES(EDGE(s.edges = outside), TI_H2_INDEX_OUT_OF_RANGE, "edge 0");
    REFUSES(EDGE(p.wavenumber[0] = 0), TI_H2_INVALID_ARGUMENT, "wavenumber");
}

static void uses(char *memory) {
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.kind = TI_H2_P0, space.point_count = space.count = 4, space.x = vertices,
    space.indices = faces;
    problem.rows = &space, options.arena = memory, options.threads = 1;
    ti_h2_matrix *matrix;
    ti_h2_error error;
    CHECK(ti_h2_build(NULL, NULL, &matrix, NULL) == TI_H2_NULL_POINTER);
    FAILS(TI_H2_NULL_POINTER, "matrix", ti_h2_build, &problem, NULL, NULL);
    // A short arena tells exactly what it takes.
    CHECK(ti_h2_build(&problem, &options, &matrix, &error) == TI_H2_SHORT_ARENA);
    options.arena_bytes = error.bytes_needed - 1;
    FAILS(TI_H2_SHORT_ARENA, "arena", ti_h2_build, &problem, &options, &matrix);
    options.arena_bytes++;
    WORKS(ti_h2_build, &problem, &options, &matrix);

    double x[4] = {1, 2, 3, 4}, y[4] = {7, 7, 7, 7};
    DECLARE(product, product);
    FAILS(TI_H2_NULL_POINTER, "matrix", ti_h2_matvec, NULL, NULL, x, y);
    FAILS(TI_H2_NULL_POINTER, "x", ti_h2_matvec, matrix, NULL, NULL, y);
    FAILS(TI_H2_INVALID_ARGUMENT, "overlap", ti_h2_matvec, matrix, NULL, y, y);
    FAILS(TI_H2_INVALID_ARGUMENT, "handle", ti_h2_matvec, (ti_h2_matrix *)(void *)x, NULL, x, y);
    product.vectors = SIZE_MAX / 2;
    FAILS(TI_H2_OVERFLOW, "x", ti_h2_matvec, matrix, &product, x, y);
    product.vectors = 1, product.x_stride = 3;
    FAILS(TI_H2_INVALID_ARGUMENT, "apart", ti_h2_matvec, matrix, &product, x, y);
    product.x_stride = 0, product.scratch = memory + (1 << 16), product.scratch_bytes = 64;
    FAILS(TI_H2_SHORT_ARENA, "scratch", ti_h2_matvec, matrix, &product, x, y);
    product.scratch = memory + (1 << 16) + 8, product.scratch_bytes = 1 << 15;
    FAILS(TI_H2_MISALIGNED, "scratch", ti_h2_matvec, matrix, &product, x, y);
    x[2] = NAN;
    FAILS(TI_H2_NOT_FINITE, "b: number 2", ti_h2_solve, matrix, NULL, x, y, NULL);
    CHECK(y[0] == 7 && y[1] == 7 && y[2] == 7 && y[3] == 7);

    DECLARE(solver, solver);
    ti_h2_convergence convergence;
    x[2] = 3, solver.max_iterations = 1, solver.precondition = 0;
    FAILS(TI_H2_NOT_CONVERGED, "residual", ti_h2_solve, matrix, &solver, x, y, &convergence);
    CHECK(convergence.iterations == 1 && convergence.residual > 1e-3 && convergence.residual < 1);
    ti_h2_free(matrix), ti_h2_free(NULL);
    FAILS(TI_H2_INVALID_ARGUMENT, "handle", ti_h2_matvec, matrix, NULL, x, y);
}

int main(void) {
    void *block;
    char *memory = aligned(1 << 17, &block);
    builds(memory), sums_and_edges(), uses(memory);
    free(block);
    for (int status = 0; status <= TI_H2_SINGULAR; status++)
        CHECK(strcmp(ti_h2_status_message(status), ti_h2_status_message(-1)) != 0);
    return 0;
}

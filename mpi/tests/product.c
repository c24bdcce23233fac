// Distributed products against the one-process matrix, for several operators and distributions.
#include "check.h"
#include "ti_h2_mpi.h"

enum { M = 14, V = SPHERE_VERTICES(M), T = SPHERE_TRIANGLES(M) };
static double vertices[3 * V], graded[3 * V];
static int triangles[3 * T], rank, ranks;

static int entry(void *points, int64_t i, int64_t j, double *value) {
    return *value = i == j ? 3 : laplace((double *)points + 3 * i, (double *)points + 3 * j), 0;
}

static int kernel(void *unused, size_t count, const double *x, const double *y, double *values) {
    for (size_t k = 0; k < count; k++)
        values[k] = laplace(x + 3 * k, y + 3 * k) * (2 + x[3 * k] - y[3 * k]);
    return unused != NULL;
}

// Style 0 gives blocks to all ranks. Style 1 deals unknowns out backwards, and none to rank 0.
static ti_h2_distribution distribute(int style, size_t n, int64_t *list) {
    ti_h2_distribution d;
    ti_h2_distribution_init(&d, sizeof d);
    d.first = n * rank / ranks;
    for (size_t i = 0; i < n; i++) {
        if (style == 0 && (int64_t)i >= d.first && i < n * (rank + 1) / ranks) list[d.count++] = i;
        if (style == 1 && (ranks == 1 || 1 + (int)(i % (ranks - 1)) == rank))
            list[d.count++] = n - 1 - i;
    }
    if (style == 1) d.indices = list, d.index_bytes = 8;
    return d;
}

static void compare(const char *name, const ti_h2_problem *problem, int style) {
    static int64_t lists[2][2 * T];
    DECLARE(options, options);
    options.tolerance = 1e-3, options.leaf_size = 8, options.threads = 1 + style;
    ti_h2_matrix *whole;
    ti_h2_stats stats;
    WORKS(ti_h2_build, problem, &options, &whole);
    WORKS(ti_h2_matrix_stats, whole, &stats, sizeof stats);
    const size_t doubles[2] = {stats.doubles, stats.column_doubles},
                 sizes[2] = {stats.rows, stats.columns};
    ti_h2_distribution owned[2] = {distribute(style, sizes[0], lists[0]),
                                   distribute(style, sizes[1], lists[1])};
    ti_h2_mpi_matrix *matrix;
    WORKS(ti_h2_mpi_build, MPI_COMM_WORLD, problem, &options, owned, owned + 1, &matrix);

    for (int op = TI_H2_PLAIN; op <= TI_H2_ADJOINT; op++) {
        const int in = op == TI_H2_PLAIN, out = !in;
        // Eight vectors are interleaved, and two are not.
        const size_t vectors = op == style ? 8 : 2;
        double *all[2], *own[2], sums[2] = {0, 0};
        for (int side = 0; side < 2; side++) {
            const size_t n = doubles[side], len = owned[side].count * n;
            all[side] = random_vector(vectors * sizes[side] * n, side),
            own[side] = random_vector(vectors * len, 0);
            for (size_t k = 0; k < vectors * len; k++)
                own[side][k] =
                    all[side][(k / len * sizes[side] + lists[side][k % len / n]) * n + k % n] *=
                    side == in ? 1 : 1e-4;
        }
        DECLARE(product, product);
        product.op = op, product.vectors = vectors, product.alpha[0] = 2, product.beta[0] = -3;
        product.alpha[1] = product.beta[1] = (double)stats.is_complex;
        WORKS(ti_h2_matvec, whole, &product, all[in], all[out]);
        WORKS(ti_h2_mpi_matvec, matrix, &product, own[in], own[out]);
        for (size_t k = 0, n = doubles[out], len = owned[out].count * n; k < vectors * len; k++) {
            double exact = all[out][(k / len * sizes[out] + lists[out][k % len / n]) * n + k % n];
            sums[0] += pow(own[out][k] - exact, 2), sums[1] += exact * exact;
        }
        MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
        // Parts differ from the whole only in how entries are grouped for quadrature and rounding.
        if (!(sqrt(sums[0] / sums[1]) < 0.2 * options.tolerance))
            fprintf(stderr, "%s: %g\n", name, sqrt(sums[0] / sums[1])), exit(1);
        free(all[0]), free(all[1]), free(own[0]), free(own[1]);
    }
    ti_h2_mpi_free(matrix), ti_h2_free(whole);
}

int main(int argc, char **argv) {
    int provided;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    sphere(M, vertices, triangles);
    // A conformal map crowds the vertices toward one pole.
    for (int v = 0; v < V; v++) {
        const double *p = vertices + 3 * v, scale = 1 / (1 + 0.99 * p[2]),
                     squeeze = sqrt(1 - 0.99 * 0.99) * scale;
        graded[3 * v] = p[0] * squeeze, graded[3 * v + 1] = p[1] * squeeze,
                   graded[3 * v + 2] = (p[2] + 0.99) * scale;
    }
    DECLARE(space, faces);
    faces.kind = TI_H2_P0, faces.point_count = V, faces.x = vertices, faces.count = T,
    faces.indices = triangles;
    ti_h2_space hats = faces, points = faces, few = faces;
    hats.kind = TI_H2_P1, hats.trace = TI_H2_NORMAL, points.kind = few.kind = TI_H2_POINTS,
    few.point_count = 3;
    DECLARE(problem, single);
    single.rows = &faces;
    ti_h2_problem p = single;
    compare("single layer", &p, 0);
    p.columns = &hats, p.jump = 0.5;
    compare("double layer", &p, 1);
    faces.x = hats.x = graded;
    compare("graded double layer", &p, 0);
    compare("graded single layer", &single, 1);
    p = single, p.rows = &points, p.kernel = TI_H2_HELMHOLTZ, p.wavenumber[0] = 2;
    compare("Helmholtz", &p, 1);
    p = single, p.rows = &points, p.entry = entry, p.context = vertices;
    compare("host entries", &p, 0);
    p = single, p.rows = &points, p.kernel = TI_H2_CUSTOM, p.kernel_function = kernel;
    compare("host kernel", &p, 1);
    p = single, p.rows = &few;
    compare("fewer unknowns than ranks", &p, 0);
    ti_h2_space stresses = points;
    stresses.trace = TI_H2_STRESS;
    p = single, p.rows = &stresses, p.columns = &points, p.kernel = TI_H2_KELVIN;
    compare("stresses", &p, 1);
    DECLARE(term, term);
    ti_h2_term terms[2] = {term, term};
    terms[1].kernel = TI_H2_YUKAWA, terms[1].wavenumber[0] = 1, terms[1].normal[2] = 1;
    terms[1].offset = -1.01, terms[1].row_factors.values = vertices;
    p = single, p.rows = &points, p.terms = terms, p.term_count = 2;
    compare("a sum", &p, 0);
    static int pairs[6 * T];
    ti_h2_space edges = faces;
    edges.kind = TI_H2_EDGES, edges.x = vertices, edges.edges = pairs;
    WORKS(ti_h2_number_edges, &edges, pairs, &edges.edge_count, NULL, 0);
    p = single, p.rows = &edges, p.kernel = TI_H2_MAXWELL, p.wavenumber[0] = 2;
    compare("Maxwell", &p, 1);
    MPI_Finalize();
    return 0;
}

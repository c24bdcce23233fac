// The added mass and the damping of a unit hemisphere that floats on deep water, in heave and in
// surge. Green's function is a sum of three terms: the source, its image in the surface z = 0, and
// the waves.
//
//     floating [K [M [TOLERANCE]]]        for the wavenumber K, with 4 M^2 panels
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

#include "sphere.h"
#include "ti_h2.h"

enum { BATCH = 64 };
static const double PI = 3.141592653589793;
static ti_h2_error error;

static void check(ti_h2_status status) {
    if (status) fprintf(stderr, "%s\n", error.message), exit(1);
}

// With X = k R and Y = k times the depth below the image, the waves are k/(2 pi) times the integral
// of exp(-Y t) J0(X t)/(t - 1), past the pole. That is the sum of (-1)^s (i pi u_s - v_s) for the
// harmonics u_s = r^s P_s(Y/r)/s! and their derivatives v_s in the degree. Rounding allows r up to
// about 20.
static int waves(void *context, size_t count, const double *x, const double *y, double *values) {
    const double k = *(const double *)context;
    for (size_t first = 0; first < count; first += BATCH) {
        const size_t n = count - first < BATCH ? count - first : BATCH;
        double depth[BATCH], square[BATCH], u[2][BATCH], v[2][BATCH], sums[2][BATCH], most = 0;
        for (size_t i = 0; i < n; i++) {
            const double *a = x + 3 * (first + i), *b = y + 3 * (first + i);
            const double d[3] = {k * (a[0] - b[0]), k * (a[1] - b[1]), k * (a[2] - b[2])};
            depth[i] = -d[2], square[i] = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
            const double r = sqrt(square[i]);
            u[0][i] = sums[0][i] = 1, u[1][i] = 0;
            v[0][i] = sums[1][i] = log(0.5 * (r + depth[i])) + 0.5772156649015329, v[1][i] = -1 / r;
            most = r > most ? r : most;
        }
        double size = 1;
        for (int s = 0; size > 1e-13; size *= most / ++s) {
            // The signs go into the recurrence, and the new term takes the place of the older one.
            const double step = 1.0 / (s + 1), *now_u = u[s % 2], *now_v = v[s % 2];
            double *next_u = u[1 - s % 2], *next_v = v[1 - s % 2];
            for (size_t i = 0; i < n; i++) {
                const double lean = (2 * s + 1) * depth[i];
                next_u[i] = -(lean * now_u[i] + square[i] * next_u[i]) * step * step;
                next_v[i] = -(lean * now_v[i] + 2 * depth[i] * now_u[i] + square[i] * next_v[i]) *
                                step * step -
                            2 * step * next_u[i];
                sums[0][i] += next_u[i], sums[1][i] += next_v[i];
            }
        }
        for (size_t i = 0; i < n; i++)
            values[2 * (first + i)] = -k / (2 * PI) * sums[1][i],
                                values[2 * (first + i) + 1] = 0.5 * k * sums[0][i];
    }
    return 0;
}

int main(int argc, char **argv) {
    double k = argc > 1 ? atof(argv[1]) : 1;
    const int m = argc > 2 ? atoi(argv[2]) : 16;
    const size_t n = SPHERE_TRIANGLES(m) / 2;
    double *vertices = malloc(3 * SPHERE_VERTICES(m) * sizeof *vertices), normal[3];
    int *all = malloc(6 * n * sizeof *all);
    double complex *speeds = malloc(2 * n * sizeof *speeds), *b = malloc(2 * n * sizeof *b);
    double complex *potential = malloc(n * sizeof *potential);
    if (!vertices || !all || !speeds || !b || !potential) return 1;
    sphere(m, vertices, all);
    const int *triangles = all + 3 * n;
    for (size_t i = 0; i < n; i++) {
        triangle_area(vertices, triangles + 3 * i, normal);
        speeds[i] = normal[2], speeds[n + i] = normal[0];
    }

    ti_h2_space rows, columns;
    ti_h2_space_init(&rows, sizeof rows);
    rows.point_count = SPHERE_VERTICES(m), rows.x = vertices;
    rows.count = n, rows.indices = triangles;
    columns = rows;
    rows.kind = TI_H2_CENTROIDS, columns.kind = TI_H2_P0;
    ti_h2_term terms[3];
    for (int t = 0; t < 3; t++) ti_h2_term_init(terms + t, sizeof *terms);
    terms[1].normal[2] = terms[2].normal[2] = 1;
    terms[2].kernel = TI_H2_CUSTOM, terms[2].kernel_function = waves, terms[2].context = &k;
    terms[2].is_complex = terms[2].thread_safe = 1, terms[2].wavenumber[0] = k;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.rows = &rows, problem.columns = &columns;
    problem.term_count = 3, problem.terms = terms;
    ti_h2_options options;
    ti_h2_options_init(&options, sizeof options);
    options.tolerance = argc > 3 ? atof(argv[3]) : 1e-4;

    // (K - 1/2) potential = V speed. V is applied once, to both motions.
    ti_h2_matrix *matrix = NULL;
    ti_h2_product product;
    ti_h2_product_init(&product, sizeof product);
    product.vectors = 2, options.products = 1;
    check(ti_h2_build(&problem, &options, &matrix, &error));
    check(ti_h2_matvec(matrix, &product, (double *)speeds, (double *)b, &error));
    columns.trace = TI_H2_NORMAL, problem.jump = -0.5, options.products = 20;
    check(ti_h2_rebuild(&problem, &options, &matrix, &error));
    for (int motion = 0; motion < 2; motion++) {
        check(ti_h2_solve(matrix, NULL, (double *)(b + motion * n), (double *)potential, NULL,
                          &error));
        double complex force = 0;
        for (size_t i = 0; i < n; i++)
            force -= potential[i] * speeds[motion * n + i] *
                     triangle_area(vertices, triangles + 3 * i, normal);
        // Over the displaced mass, and the damping also over the frequency.
        force /= 2 * PI / 3;
        printf("%s mass %.5f damping %.5f\n", motion ? "surge" : "heave", creal(force),
               cimag(force));
    }
    ti_h2_free(matrix);
    free(vertices), free(all), free(speeds), free(b), free(potential);
}

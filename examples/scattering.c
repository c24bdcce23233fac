// A plane wave on a sphere, by Burton and Miller's equation with collocation on constant elements,
// over a sweep of frequencies. Its upper half is rigid, and its lower half has an admittance.
//
//     scattering [ADMITTANCE [M]]
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

#include "sphere.h"
#include "ti_h2.h"

static ti_h2_error error;

static void check(ti_h2_status status) {
    if (status) fprintf(stderr, "%s\n", error.message), exit(1);
}

// The far field of a density in one direction, or with TI_H2_TRANSPOSED the reverse.
static void radiate(ti_h2_problem problem, const ti_h2_space *space, const double direction[3],
                    int op, const double complex *from, double complex *to) {
    ti_h2_space directions;
    ti_h2_space_init(&directions, sizeof directions);
    directions.kind = TI_H2_DIRECTIONS;
    directions.point_count = 1, directions.x = direction;
    problem.rows = &directions, problem.columns = space, problem.jump = 0;
    ti_h2_product product;
    ti_h2_product_init(&product, sizeof product);
    product.op = op;

    ti_h2_matrix *matrix;
    check(ti_h2_build(&problem, NULL, &matrix, &error));
    check(ti_h2_matvec(matrix, &product, (const double *)from, (double *)to, &error));
    ti_h2_free(matrix);
}

int main(int argc, char **argv) {
    const double admittance = argc > 1 ? atof(argv[1]) : 0.5, back[3] = {0, 0, -1};
    const int m = argc > 2 ? atoi(argv[2]) : 24;
    const size_t n = SPHERE_TRIANGLES(m);
    double *vertices = malloc(3 * SPHERE_VERTICES(m) * sizeof *vertices);
    int *triangles = malloc(3 * n * sizeof *triangles);
    double complex *tests = malloc(2 * n * sizeof *tests), *walls = malloc(2 * n * sizeof *walls);
    double complex *b = malloc(n * sizeof *b), *pressure = malloc(n * sizeof *pressure);
    if (!vertices || !triangles || !tests || !walls || !b || !pressure) return 1;
    sphere(m, vertices, triangles);

    ti_h2_space rows, columns;
    ti_h2_space_init(&rows, sizeof rows);
    rows.point_count = SPHERE_VERTICES(m), rows.x = vertices;
    rows.count = n, rows.indices = triangles;
    rows.trace = TI_H2_FACTORS;
    columns = rows;
    rows.kind = TI_H2_CENTROIDS, rows.factors = (const double *)tests;
    columns.kind = TI_H2_P0, columns.factors = (const double *)walls;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.kernel = TI_H2_HELMHOLTZ;
    problem.rows = &rows, problem.columns = &columns, problem.jump = -0.5;
    ti_h2_options options;
    ti_h2_options_init(&options, sizeof options);
    options.tolerance = 1e-3;
    ti_h2_solver solver;
    ti_h2_solver_init(&solver, sizeof solver);
    solver.tolerance = 1e-4;

    ti_h2_matrix *matrix = NULL;
    for (double k = 2; k <= 8; k += 2) {
        problem.wavenumber[0] = k;
        for (size_t i = 0; i < n; i++) {
            const int *t = triangles + 3 * i;
            int lower = vertices[3 * t[0] + 2] + vertices[3 * t[1] + 2] + vertices[3 * t[2] + 2] < 0;
            tests[2 * i] = -I * k, tests[2 * i + 1] = 1;
            // ik Y p + dp/dn = 0
            walls[2 * i] = lower ? I * k * admittance : 0, walls[2 * i + 1] = 1;
        }
        // The incident wave is 4 pi times the far field in the direction that it comes from.
        double complex amplitude = -4 * acos(-1), echo;
        radiate(problem, &rows, back, TI_H2_TRANSPOSED, &amplitude, b);

        ti_h2_convergence convergence;
        check(ti_h2_rebuild(&problem, &options, &matrix, &error));
        check(ti_h2_solve(matrix, &solver, (double *)b, (double *)pressure, &convergence, &error));
        radiate(problem, &columns, back, TI_H2_PLAIN, pressure, &echo);
        printf("k %g echo %.4f iterations %zu\n", k, cabs(echo), convergence.iterations);
    }
    ti_h2_free(matrix);
    free(vertices), free(triangles), free(tests), free(walls), free(b), free(pressure);
}

// A penny-shaped crack of radius 1 under unit pressure: its opening, and the stress above its
// centre.
//
//     crack [M]        with 4 M^2 triangles
#include <stdio.h>
#include <stdlib.h>

#include "sphere.h"
#include "ti_h2.h"

static ti_h2_error error;

static void check(ti_h2_status status) {
    if (status) fprintf(stderr, "%s\n", error.message), exit(1);
}

int main(int argc, char **argv) {
    const int m = argc > 1 ? atoi(argv[1]) : 16;
    const size_t n = SPHERE_TRIANGLES(m) / 2;
    double *vertices = malloc(3 * SPHERE_VERTICES(m) * sizeof *vertices);
    int *triangles = malloc(6 * n * sizeof *triangles);
    double *load = calloc(3 * n, sizeof *load), *jump = malloc(3 * n * sizeof *jump);
    if (!vertices || !triangles || !load || !jump) return 1;
    // The upper hemisphere, pressed flat, is a disc whose triangles shrink toward the rim.
    sphere(m, vertices, triangles);
    for (size_t v = 0; v < SPHERE_VERTICES(m); v++) vertices[3 * v + 2] = 0;
    for (size_t i = 0; i < n; i++) load[3 * i + 2] = -1;

    ti_h2_space rows, columns;
    ti_h2_space_init(&rows, sizeof rows);
    rows.point_count = SPHERE_VERTICES(m), rows.x = vertices;
    rows.count = n, rows.indices = triangles, rows.trace = TI_H2_NORMAL;
    columns = rows;
    rows.kind = TI_H2_CENTROIDS, columns.kind = TI_H2_P0;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.kernel = TI_H2_KELVIN, problem.poisson_ratio = 0.25;
    problem.rows = &rows, problem.columns = &columns;
    ti_h2_options options;
    ti_h2_options_init(&options, sizeof options);
    options.tolerance = 1e-3;
    ti_h2_matrix *matrix;
    check(ti_h2_build(&problem, &options, &matrix, &error));
    check(ti_h2_solve(matrix, NULL, load, jump, NULL, &error));

    const double above[3] = {0, 0, 1};
    double stress[6];
    ti_h2_space_init(&rows, sizeof rows);
    rows.trace = TI_H2_STRESS, rows.point_count = 1, rows.x = above;
    check(ti_h2_rebuild(&problem, &options, &matrix, &error));
    check(ti_h2_matvec(matrix, NULL, jump, stress, &error));
    printf("opening %.5f stress %.5f\n", jump[2], stress[2]);
    ti_h2_free(matrix);
    free(vertices), free(triangles), free(load), free(jump);
}

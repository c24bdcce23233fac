// An electric dipole at the centre of a perfectly conducting sphere. Its current shields the
// outside: there the fields of the two cancel.
//
//     dipole [K [M]]        for the wavenumber K, with 12 M^2 edges
#include <complex.h>
#include <stdio.h>
#include <stdlib.h>

#include "sphere.h"
#include "ti_h2.h"

static ti_h2_error error;

static void check(ti_h2_status status) {
    if (status) fprintf(stderr, "%s\n", error.message), exit(1);
}

// Adds what the `rows` take of the field of a current on the `columns` to y.
static void add_field(ti_h2_problem problem, const ti_h2_space *rows, const ti_h2_space *columns,
                      const double complex *current, double complex *y) {
    ti_h2_product product;
    ti_h2_product_init(&product, sizeof product);
    product.beta[0] = 1, problem.rows = rows, problem.columns = columns;
    ti_h2_matrix *matrix;
    check(ti_h2_build(&problem, NULL, &matrix, &error));
    check(ti_h2_matvec(matrix, &product, (const double *)current, (double *)y, &error));
    ti_h2_free(matrix);
}

static double size(const double complex v[3]) {
    return hypot(cabs(v[0]), hypot(cabs(v[1]), cabs(v[2])));
}

int main(int argc, char **argv) {
    const int m = argc > 2 ? atoi(argv[2]) : 8;
    const size_t faces = SPHERE_TRIANGLES(m);
    double *vertices = malloc(3 * SPHERE_VERTICES(m) * sizeof *vertices);
    int *triangles = malloc(3 * faces * sizeof *triangles),
        *edges = malloc(6 * faces * sizeof *edges);
    double complex *b = calloc(2 * faces, sizeof *b),
                   *current = malloc(2 * faces * sizeof *current);
    if (!vertices || !triangles || !edges || !b || !current) return 1;
    sphere(m, vertices, triangles);

    ti_h2_space surface, dipole, target;
    ti_h2_space_init(&surface, sizeof surface);
    surface.kind = TI_H2_EDGES, surface.edges = edges;
    surface.point_count = SPHERE_VERTICES(m), surface.x = vertices;
    surface.count = faces, surface.indices = triangles;
    check(ti_h2_number_edges(&surface, edges, &surface.edge_count, NULL, 0, &error));
    const double centre[3] = {0}, outside[3] = {1.5, 0.5, 1};
    const double complex moment[3] = {0, 0, 1};
    ti_h2_space_init(&dipole, sizeof dipole);
    dipole.trace = TI_H2_ELECTRIC, dipole.point_count = 1, dipole.x = centre;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.kernel = TI_H2_MAXWELL, problem.wavenumber[0] = argc > 1 ? atof(argv[1]) : 2;
    problem.rows = &surface;

    // The tangential part of the total E vanishes.
    add_field(problem, &surface, &dipole, moment, b);
    for (size_t i = 0; i < surface.edge_count; i++) b[i] = -b[i];
    ti_h2_matrix *matrix;
    check(ti_h2_build(&problem, NULL, &matrix, &error));
    check(ti_h2_solve(matrix, NULL, (double *)b, (double *)current, NULL, &error));
    ti_h2_free(matrix);

    target = dipole, target.x = outside;
    for (target.trace = TI_H2_ELECTRIC; target.trace <= TI_H2_MAGNETIC; target.trace++) {
        double complex field[3] = {0};
        add_field(problem, &target, &dipole, moment, field);
        const double alone = size(field);
        add_field(problem, &target, &surface, current, field);
        printf("%s alone %.6f shielded %.6f\n", target.trace == TI_H2_ELECTRIC ? "E" : "H", alone,
               size(field));
    }
    free(vertices), free(triangles), free(edges), free(b), free(current);
}

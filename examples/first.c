// The capacitance of the unit sphere, by Galerkin's method on 32,768 triangles.
#include <stdio.h>

#include "sphere.h"
#include "ti_h2.h"

enum { M = 64, N = SPHERE_TRIANGLES(M) };
static double vertices[3 * SPHERE_VERTICES(M)], areas[N], density[N];
static int triangles[3 * N];

int main(void) {
    double normal[3], charge = 0;
    sphere(M, vertices, triangles);
    for (int i = 0; i < N; i++) areas[i] = triangle_area(vertices, triangles + 3 * i, normal);

    ti_h2_space space;
    ti_h2_space_init(&space, sizeof space);
    space.kind = TI_H2_P0;
    space.point_count = SPHERE_VERTICES(M), space.x = vertices;
    space.count = N, space.indices = triangles;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.rows = &space;

    ti_h2_matrix *matrix;
    ti_h2_error error;
    if (ti_h2_build(&problem, NULL, &matrix, &error)) return puts(error.message), 1;
    if (ti_h2_solve(matrix, NULL, areas, density, NULL, &error)) return puts(error.message), 1;
    ti_h2_free(matrix);

    for (int i = 0; i < N; i++) charge += density[i] * areas[i];
    double capacitance = charge / (4 * acos(-1));
    printf("capacitance of %d triangles: %.6f (the sphere's is 1)\n", N, capacitance);
    return fabs(capacitance - 1) > 2e-4;
}

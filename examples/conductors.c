// A small BEM code of its own: the capacitance matrix of two spheres, by collocation at centroids.
//
//     conductors dense|library|both [m]      each sphere has 8 m^2 triangles
//
// All that ti-h2 adds lies between the two marks. `both` fails unless the answers agree.
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "sphere.h"

typedef struct {
    size_t vertex_count, n;
    double *vertices;
    int *triangles;
} Mesh;

static const double TOLERANCE = 1e-5;

static double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

// The potential of triangle j, at unit density, at the centroid of triangle i; in closed form.
static double influence(const Mesh *mesh, size_t i, size_t j) {
    double normal[3], to[3][3], r[3], sum = 0;
    triangle_area(mesh->vertices, mesh->triangles + 3 * j, normal);
    for (int c = 0; c < 3; c++) {
        for (int k = 0; k < 3; k++) {
            to[c][k] = mesh->vertices[3 * mesh->triangles[3 * j + c] + k];
            for (int d = 0; d < 3; d++) to[c][k] -= mesh->vertices[3 * mesh->triangles[3 * i + d] + k] / 3;
        }
        r[c] = sqrt(dot(to[c], to[c]));
    }
    double h = fabs(dot(to[0], normal));
    for (int a = 0; a < 3; a++) {
        int b = (a + 1) % 3;
        double t[3] = {to[b][0] - to[a][0], to[b][1] - to[a][1], to[b][2] - to[a][2]};
        double out[3] = {t[1] * normal[2] - t[2] * normal[1], t[2] * normal[0] - t[0] * normal[2],
                         t[0] * normal[1] - t[1] * normal[0]};
        double length = sqrt(dot(t, t)), d = dot(to[a], out) / length, square = d * d + h * h;
        sum += d * log((r[a] + r[b] + length) / (r[a] + r[b] - length));
        sum -= h * atan2(d * dot(to[b], t) / length, square + h * r[b]);
        sum += h * atan2(d * dot(to[a], t) / length, square + h * r[a]);
    }
    return sum / (4 * acos(-1));
}

// Solves for two right-hand sides by elimination; the diagonal is large enough to pivot on.
static void solve_dense(const Mesh *mesh, const double *b, double *x) {
    size_t n = mesh->n, width = n + 2;
    double *a = malloc(n * width * sizeof *a);
    if (!a) exit(1);
#pragma omp parallel for
    for (size_t i = 0; i < n; i++)
        for (size_t j = 0; j < width; j++) a[i * width + j] = j < n ? influence(mesh, i, j) : b[(j - n) * n + i];
    for (size_t k = 0; k < n; k++) {
#pragma omp parallel for
        for (size_t i = 0; i < n; i++) {
            double factor = i == k ? 0 : a[i * width + k] / a[k * width + k];
            for (size_t j = k + 1; j < width && i != k; j++) a[i * width + j] -= factor * a[k * width + j];
        }
    }
    for (size_t k = 0; k < 2 * n; k++) x[k] = a[k % n * width + n + k / n] / a[k % n * (width + 1)];
    free(a);
}

// ti-h2: begin
#include "ti_h2.h"
static int entry(void *mesh, int64_t i, int64_t j, double *value) { return *value = influence(mesh, i, j), 0; }
static void parallel_for(void *context, size_t count, void (*task)(void *), void *data) {
    (void)context;
#pragma omp parallel for
    for (size_t k = 0; k < count; k++) task(data);
}
static void solve_compressed(Mesh *mesh, const double *b, double *x) {
    ti_h2_space rows, columns;
    ti_h2_space_init(&rows, sizeof rows);
    rows.point_count = mesh->vertex_count, rows.x = mesh->vertices;
    rows.count = mesh->n, rows.indices = mesh->triangles;
    columns = rows, rows.kind = TI_H2_CENTROIDS, columns.kind = TI_H2_P0;
    ti_h2_problem problem;
    ti_h2_problem_init(&problem, sizeof problem);
    problem.rows = &rows, problem.columns = &columns;
    problem.entry = entry, problem.context = mesh, problem.thread_safe = 1;
    ti_h2_options options;
    ti_h2_options_init(&options, sizeof options);
    options.tolerance = TOLERANCE, options.parallel_for = parallel_for, options.threads = omp_get_max_threads();
    ti_h2_matrix *matrix;
    ti_h2_error error;
    ti_h2_status status = ti_h2_build(&problem, &options, &matrix, &error);
    for (size_t k = 0; k < 2 && !status; k++) status = ti_h2_solve(matrix, NULL, b + k * mesh->n, x + k * mesh->n, NULL, &error);
    if (status) fprintf(stderr, "%s\n", error.message), exit(1);
    ti_h2_free(matrix);
}
// ti-h2: end

static void report(const char *name, const Mesh *mesh, const double *density) {
    double c[2][2] = {{0}}, normal[3];
    for (size_t k = 0; k < 2 * mesh->n; k++) {
        double area = triangle_area(mesh->vertices, mesh->triangles + 3 * (k % mesh->n), normal);
        c[k % mesh->n >= mesh->n / 2][k / mesh->n] += density[k] * area / (4 * acos(-1));
    }
    printf("%-8s C = [%.6f %.6f; %.6f %.6f]\n", name, c[0][0], c[0][1], c[1][0], c[1][1]);
}

int main(int argc, char **argv) {
    const char *mode = argc > 1 ? argv[1] : "both";
    int m = argc > 2 ? atoi(argv[2]) : 10, dense = strcmp(mode, "library"), library = strcmp(mode, "dense");
    if (m < 1 || m > 1000) return fputs("usage: conductors dense|library|both [m]\n", stderr), 2;
    size_t vertices = SPHERE_VERTICES(m), half = SPHERE_TRIANGLES(m), n = 2 * half;
    Mesh mesh = {2 * vertices, n, malloc(6 * vertices * sizeof(double)), malloc(3 * n * sizeof(int))};
    double *b = calloc(6 * n, sizeof *b);
    if (!mesh.vertices || !mesh.triangles || !b) return 1;
    sphere(m, mesh.vertices, mesh.triangles);
    for (size_t k = 0; k < 3 * vertices; k++) mesh.vertices[3 * vertices + k] = mesh.vertices[k] + (k % 3 ? 0 : 3);
    for (size_t k = 0; k < 3 * half; k++) mesh.triangles[3 * half + k] = mesh.triangles[k] + (int)vertices;
    for (size_t i = 0; i < half; i++) b[i] = b[n + half + i] = 1;

    double *exact = b + 2 * n, *x = b + 4 * n, miss = 0, size = 0;
    if (dense) solve_dense(&mesh, b, exact), report("dense", &mesh, exact);
    if (library) solve_compressed(&mesh, b, x), report("library", &mesh, x);
    for (size_t k = 0; k < 2 * n; k++) miss += (x[k] - exact[k]) * (x[k] - exact[k]), size += exact[k] * exact[k];
    // A first-kind matrix's condition grows like 1/h; this one's exceeds 9 m, and is 97 at m = 8.
    double difference = sqrt(miss / size), bound = 9 * m * TOLERANCE;
    if (dense && library) printf("densities differ by %.1e; the bound is %.1e\n", difference, bound);
    free(mesh.vertices), free(mesh.triangles), free(b);
    return dense && library && !(difference <= bound);
}

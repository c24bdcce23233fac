// A mesh for the C examples: the unit sphere, as an octahedron with m * m triangles per face.
#ifndef SPHERE_H
#define SPHERE_H

#include <math.h>
#include <stddef.h>

#define SPHERE_VERTICES(m) (4 * (size_t)(m) * (m) + 2)
#define SPHERE_TRIANGLES(m) (8 * (size_t)(m) * (m))

// Vertices lie on rings around the z axis, numbered from 0 to 2m; ring r has 4 min(r, 2m - r).
static inline int sphere_vertex(int m, int ring, int k) {
    int q = ring <= m ? ring : 2 * m - ring;
    int first = ring <= m ? 1 + 2 * q * (q - 1) : 4 * m * m + 1 - 2 * q * (q + 1);
    return ring == 0 ? 0 : q == 0 ? first : first + k % (4 * q);
}

// Fills three coordinates per vertex and three vertices per triangle, which faces outward.
static inline void sphere(int m, double *vertices, int *triangles) {
    for (int ring = 0; ring <= 2 * m; ring++) {
        int q = ring <= m ? ring : 2 * m - ring;
        for (int k = 0; k < (q ? 4 * q : 1); k++) {
            double x = q ? q - k % q : 0, y = q ? k % q : 0, z = m - ring;
            for (int turn = q ? k / q : 0; turn > 0; turn--) {
                double old = x;
                x = -y, y = old;
            }
            double r = sqrt(x * x + y * y + z * z), *v = vertices + 3 * sphere_vertex(m, ring, k);
            v[0] = x / r, v[1] = y / r, v[2] = z / r;
        }
    }
    for (int south = 0; south < 2; south++)
        for (int q = 1; q <= m; q++)
            for (int k = 0; k < 4 * q; k++) {
                int outer = south ? 2 * m - q : q, inner = south ? outer + 1 : outer - 1;
                int a = sphere_vertex(m, inner, k - k / q),
                    d = sphere_vertex(m, inner, k - k / q + 1);
                int b = sphere_vertex(m, outer, k), c = sphere_vertex(m, outer, k + 1);
                triangles[0] = a, triangles[1 + south] = b, triangles[2 - south] = c;
                triangles += 3;
                if (k % q == q - 1) continue;
                triangles[0] = a, triangles[1 + south] = c, triangles[2 - south] = d;
                triangles += 3;
            }
}

// A triangle's area; also sets its unit normal.
static inline double triangle_area(const double *vertices, const int *triangle, double normal[3]) {
    const double *a = vertices + 3 * triangle[0], *b = vertices + 3 * triangle[1];
    const double *c = vertices + 3 * triangle[2];
    for (int k = 0; k < 3; k++) {
        int i = (k + 1) % 3, j = (k + 2) % 3;
        normal[k] = (b[i] - a[i]) * (c[j] - a[j]) - (b[j] - a[j]) * (c[i] - a[i]);
    }
    double length = sqrt(normal[0] * normal[0] + normal[1] * normal[1] + normal[2] * normal[2]);
    for (int k = 0; k < 3; k++) normal[k] /= length;
    return length / 2;
}

#endif

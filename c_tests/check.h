// What the C tests share: a check that names its line, test data, and a dense point sum.
#ifndef CHECK_H
#define CHECK_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../examples/sphere.h"
#include "ti_h2.h"

#define CHECK(condition)   \
    ((condition) ? (void)0 \
                 : (fprintf(stderr, "%s:%d: %s\n", __FILE__, __LINE__, #condition), exit(1)))

// Declares a struct with its defaults.
#define DECLARE(type, name) \
    ti_h2_##type name;      \
    CHECK(ti_h2_##type##_init(&name, sizeof name) == TI_H2_OK)

// Makes a call whose last argument, the error, is left out, and checks that it fails as it should.
#define FAILS(wanted, words, function, ...)                                         \
    do {                                                                            \
        ti_h2_error e;                                                              \
        ti_h2_status got = function(__VA_ARGS__, &e);                               \
        int right = got == (wanted) && e.status == got && strstr(e.message, words); \
        if (!right) fprintf(stderr, "status %d: %s\n", got, e.message);             \
        CHECK(right);                                                               \
    } while (0)
#define WORKS(...) FAILS(TI_H2_OK, "", __VA_ARGS__)

// Numbers between -1 and 1, the same for the same seed.
static inline double *random_vector(size_t n, unsigned seed) {
    double *x = (double *)malloc((n + 1) * sizeof *x);
    uint64_t state = seed;
    CHECK(x);
    for (size_t i = 0; i < n; i++) {
        state = state * 6364136223846793005u + 1442695040888963407u;
        x[i] = (double)(state >> 11) / 4503599627370496.0 - 1;
    }
    return x;
}

static inline double relative(const double *got, const double *exact, size_t n) {
    double miss = 0, size = 0;
    for (size_t i = 0; i < n; i++) miss += pow(got[i] - exact[i], 2), size += pow(exact[i], 2);
    return sqrt(miss / size);
}

static inline double distance(const double *x, const double *y) {
    double a = x[0] - y[0], b = x[1] - y[1], c = x[2] - y[2];
    return sqrt(a * a + b * b + c * c);
}

static inline double laplace(const double *x, const double *y) {
    double r = distance(x, y);
    return r > 0 ? 0.07957747154594767 / r : 0;
}

static inline void dense_sum(size_t m, const double *targets, size_t n, const double *sources,
                             const double *x, double *y) {
    for (size_t i = 0; i < m; i++) {
        y[i] = 0;
        for (size_t j = 0; j < n; j++) y[i] += laplace(targets + 3 * i, sources + 3 * j) * x[j];
    }
}

// Aligned memory; `*block` is what to free.
static inline void *aligned(size_t bytes, void **block) {
    CHECK((*block = malloc(bytes + TI_H2_ALIGNMENT)));
    return (char *)*block + (TI_H2_ALIGNMENT - (uintptr_t)*block % TI_H2_ALIGNMENT);
}

#endif

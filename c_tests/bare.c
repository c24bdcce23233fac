// Linked with -nostdlib -static against `make bare`: no C library, no allocator. The exit code
// names the step that failed.
#include "ti_h2.h"

enum { N = 2000 };
static __attribute__((aligned(TI_H2_ALIGNMENT))) char workspace[32 << 20], arena[8 << 20];
static double points[3 * N], x[N], y[N];

// Points on a line, where the kernel needs no square root.
static int run(void) {
    for (int i = 0; i < N; i++) points[3 * i] = i, x[i] = i * 7919 % 101 - 50;
    ti_h2_space space;
    ti_h2_problem problem;
    ti_h2_options options;
    ti_h2_product product;
    ti_h2_space_init(&space, sizeof space), ti_h2_problem_init(&problem, sizeof problem);
    ti_h2_options_init(&options, sizeof options), ti_h2_product_init(&product, sizeof product);
    space.point_count = N, space.x = points, problem.rows = &space;
    options.leaf_size = 32;  // so small a matrix would be dense by choice

    ti_h2_matrix *matrix;
    ti_h2_stats stats;
    if (ti_h2_build(&problem, &options, &matrix, 0) != TI_H2_SHORT_ARENA) return 1;
    options.workspace = workspace, options.workspace_bytes = sizeof workspace;
    options.arena = arena, options.arena_bytes = sizeof arena;
    if (ti_h2_build(&problem, &options, &matrix, 0)) return 2;
    if (ti_h2_matrix_stats(matrix, &stats, sizeof stats, 0) || !stats.far_blocks) return 3;
    if (ti_h2_matvec(matrix, 0, x, y, 0) != TI_H2_SHORT_ARENA) return 4;
    product.scratch = workspace, product.scratch_bytes = stats.scratch_bytes;
    if (ti_h2_save(matrix, "file", 0, 0, 0) != TI_H2_UNSUPPORTED) return 11;
    if (ti_h2_save(matrix, 0, workspace, sizeof workspace, 0)) return 12;
    ti_h2_free(matrix);
    if (ti_h2_load(0, workspace, sizeof workspace, 0, &options, &matrix, 0)) return 13;
    if (ti_h2_matvec(matrix, &product, x, y, 0)) return 5;
    static __attribute__((aligned(TI_H2_ALIGNMENT))) char kept[32 << 20];
    static double back[N];
    ti_h2_factorisation *factors;
    if (ti_h2_factorise(matrix, 0, 0, &factors, 0) != TI_H2_SHORT_ARENA) return 7;
    options.arena = kept, options.arena_bytes = sizeof kept,
    product.scratch_bytes = sizeof workspace;
    if (ti_h2_factorise(matrix, 1e-8, &options, &factors, 0)) return 8;
    if (ti_h2_apply_inverse(factors, &product, y, back, 0)) return 9;
    for (int i = 0; i < N; i++)
        if (!(back[i] - x[i] < 0.5 && x[i] - back[i] < 0.5)) return 10;
    ti_h2_free(matrix);

    double miss = 0, size = 0;
    for (int i = 0; i < N; i++) {
        double exact = 0;
        for (int j = 0; j < N; j++)
            exact += i == j ? 0 : 0.07957747154594767 * x[j] / (i > j ? i - j : j - i);
        miss += (y[i] - exact) * (y[i] - exact), size += exact * exact;
    }
    return miss <= 1e-12 * size ? 0 : 6;
}

#ifdef __x86_64__
__attribute__((force_align_arg_pointer)) void _start(void) {
    __asm__ volatile("syscall" : : "a"(60), "D"(run()));
}
#else
void _start(void) {
    register long code __asm__("x0") = run(), number __asm__("x8") = 93;
    __asm__ volatile("svc 0" : : "r"(code), "r"(number));
}
#endif

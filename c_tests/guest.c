// The library's threads in a host's process: their number, processors and stacks, and after fork.
#define _GNU_SOURCE
#include <dirent.h>
#include <omp.h>
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

enum { N = 4000, MATRICES = 4 };

// The number of threads, and the most processors that any of them may use.
static int threads(int *processors) {
    int count = 0;
    DIR *tasks = opendir("/proc/self/task");
    CHECK(tasks);
    *processors = 0;
    for (struct dirent *task; (task = readdir(tasks));) {
        cpu_set_t set;
        if (task->d_name[0] == '.' || sched_getaffinity(atoi(task->d_name), sizeof set, &set))
            continue;
        count++;
        if (CPU_COUNT(&set) > *processors) *processors = CPU_COUNT(&set);
    }
    closedir(tasks);
    return count;
}

static int deep_entry(void *points, int64_t i, int64_t j, double *value) {
    volatile char work[3 << 20];
    work[0] = 0;
    *value = laplace((double *)points + 3 * i, (double *)points + 3 * j) + work[0];
    return 0;
}

// The argument is OMP_NUM_THREADS.
int main(int argc, char **argv) {
    CHECK(argc == 2);
    static double y[N], again[N];
    double *points = random_vector(3 * N, 1), *x = random_vector(N, 2);
    int processors, status;
    DECLARE(space, space);
    DECLARE(problem, problem);
    DECLARE(options, options);
    space.point_count = N, space.x = points, options.tolerance = 1e-2;
    problem.rows = &space, problem.entry = deep_entry, problem.context = points;
    problem.thread_safe = 1;
    ti_h2_matrix *matrices[MATRICES];
    for (int k = 0; k < MATRICES; k++) WORKS(ti_h2_build, &problem, &options, matrices + k);
    WORKS(ti_h2_matvec, matrices[0], NULL, x, y);
    CHECK(threads(&processors) == atoi(argv[1]));
    CHECK(processors >= omp_get_num_places());

    if (!fork()) {
        alarm(20);
        WORKS(ti_h2_matvec, matrices[1], NULL, x, again);
        for (int k = 0; k < MATRICES; k++) ti_h2_free(matrices[k]);
        _exit(memcmp(y, again, sizeof y) != 0);
    }
    CHECK(wait(&status) > 0 && status == 0);

    for (int k = 0; k < MATRICES; k++) ti_h2_free(matrices[k]);
    // A thread that has been joined stays listed for a moment.
    for (int tries = 0; tries < 1000 && threads(&processors) > 1; tries++) usleep(1000);
    CHECK(threads(&processors) == 1);
    free(points), free(x);
    return 0;
}

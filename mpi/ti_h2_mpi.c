// Moves vectors and coefficients between the parts of a matrix; all numerics are in the library.
//
// A product has three exchanges, each only between ranks that need it: x from its owners to the
// parts that read it; coefficients between parts, while the near field is applied; and y back.
//
// A rank that fails goes on taking part in exchanges that have begun. Between them all ranks
// `agree` on the outcome, so none is left waiting.
#include "ti_h2_mpi.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

// The longest message in bytes, safely within an int. Longer ones go in pieces.
#ifndef TI_H2_MPI_PIECE
#define TI_H2_MPI_PIECE ((size_t)1 << 30)
#endif

// Items that are grouped by rank: those of rank r are starts[r] up to starts[r + 1].
typedef struct {
    size_t *starts;
    size_t *items;
} Groups;

// Links one side of the host's vectors to the part's.
typedef struct {
    // The unknowns of the host's vector, and of the part's.
    size_t owned, listed;
    // Places in the part's vector, by owner; and in the host's, by the part that lists them.
    Groups part, host;
} Route;

// The coefficients for one op. The groups count doubles, and have no items.
typedef struct {
    ti_h2_layout layout;
    size_t export_count;
    ti_h2_import *exports;
    Groups in, out;
} Trade;

enum { ROWS, COLUMNS };
enum { X, Y, OUTBOX, INBOX, SCRATCH, REQUESTS, BUFFERS };

struct ti_h2_mpi_matrix {
    MPI_Comm comm;
    int rank, ranks;
    ti_h2_matrix *part;
    ti_h2_stats stats;
    Route routes[2];
    // By the side of x.
    Trade trades[2];
    void *buffers[BUFFERS];
    size_t capacities[BUFFERS], pending;
    // The first failure of the call under way.
    ti_h2_error error;
    // Whether all ranks know of it.
    int agreed;
    // Whether this rank's rows and columns are the same unknowns, in the same order.
    int square;
};

typedef ti_h2_mpi_matrix Matrix;

static void fail(Matrix *a, ti_h2_status status, const char *format, long long number) {
    if (a->error.status) return;
    a->error.status = status;
    snprintf(a->error.message, sizeof a->error.message, format, number);
}

static void check(Matrix *a, int code) {
    if (code != MPI_SUCCESS)
        fail(a, TI_H2_COMMUNICATION, "an MPI call failed with code %lld", code);
}

// Runs a call of the library's, unless this rank has failed already.
#define TRY(a, function, ...) ((void)((a)->error.status || function(__VA_ARGS__, &(a)->error)))

// Spreads the error of the lowest rank that has one. Returns whether there is any.
static int agree(Matrix *a) {
    int first = a->error.status ? a->rank : a->ranks;
    check(a, MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, a->comm));
    if (first < a->ranks) {
        // An error that has been spread before already names its rank.
        const char *known = "rank ";
        ti_h2_error sent = a->error;
        check(a, MPI_Bcast(&sent, sizeof sent, MPI_BYTE, first, a->comm));
        a->error = sent;
        if (strncmp(sent.message, known, strlen(known)))
            snprintf(a->error.message, sizeof sent.message, "rank %d: %.220s", first, sent.message);
    }
    return a->error.status != TI_H2_OK;
}

// As `agree`, and fails with `complaint` unless all ranks give the same `value`.
static int agree_on(Matrix *a, uint64_t value, const char *complaint) {
    uint64_t most[3] = {a->error.status != TI_H2_OK, value, ~value};
    check(a, MPI_Allreduce(MPI_IN_PLACE, most, 3, MPI_UINT64_T, MPI_MAX, a->comm));
    if (most[0]) return agree(a);
    if (most[1] != ~most[2]) fail(a, TI_H2_INVALID_ARGUMENT, complaint, 0);
    return a->error.status != TI_H2_OK;
}

static void *allocate(Matrix *a, size_t count, size_t size) {
    void *memory = calloc(count ? count : 1, size);
    if (!memory) fail(a, TI_H2_OUT_OF_MEMORY, "the system refused memory for %lld items", count);
    return memory;
}

static void reserve(Matrix *a, int buffer, size_t count, size_t size) {
    if (size && count > (SIZE_MAX >> 1) / size) {
        fail(a, TI_H2_OVERFLOW, "a buffer of %lld items overflows", count);
    } else if (!a->buffers[buffer] || a->capacities[buffer] < count * size) {
        free(a->buffers[buffer]);
        a->buffers[buffer] = allocate(a, count * size + TI_H2_ALIGNMENT, 1);
        a->capacities[buffer] = count * size;
    }
}

// Makes room to exchange so many bytes at once.
static void reserve_requests(Matrix *a, size_t bytes) {
    reserve(a, REQUESTS, 2 * (size_t)a->ranks + bytes / TI_H2_MPI_PIECE, sizeof(MPI_Request));
}

// Starts to send or to receive each rank's group, whose items take `size` bytes.
static void post(Matrix *a, int sending, void *data, const size_t *starts, size_t size) {
    MPI_Request *requests = a->buffers[REQUESTS];
    for (int r = 0; r < a->ranks; r++) {
        for (size_t at = starts[r] * size, end = starts[r + 1] * size; at < end;
             at += TI_H2_MPI_PIECE) {
            int count = (int)(end - at < TI_H2_MPI_PIECE ? end - at : TI_H2_MPI_PIECE);
            MPI_Request *request = requests + a->pending++;
            *request = MPI_REQUEST_NULL;
            check(a, sending
                         ? MPI_Isend((char *)data + at, count, MPI_BYTE, r, 0, a->comm, request)
                         : MPI_Irecv((char *)data + at, count, MPI_BYTE, r, 0, a->comm, request));
        }
    }
}

static void complete(Matrix *a) {
    MPI_Request *requests = a->buffers[REQUESTS];
    for (size_t k = 0; k < a->pending; k++) check(a, MPI_Wait(requests + k, MPI_STATUS_IGNORE));
    a->pending = 0;
}

// Sends each rank its group of `items`, and returns what all ranks sent here, grouped by
// `*arrived`. Returns NULL on all ranks if any has failed.
static void *swap(Matrix *a, void *items, const size_t *starts, size_t size, size_t **arrived) {
    uint64_t *counts = allocate(a, 2 * (size_t)a->ranks, sizeof *counts);
    size_t *from = *arrived = allocate(a, (size_t)a->ranks + 1, sizeof *from);
    void *received = NULL;
    if (!agree(a)) {
        for (int r = 0; r < a->ranks; r++) counts[r] = starts[r + 1] - starts[r];
        check(a,
              MPI_Alltoall(counts, 1, MPI_UINT64_T, counts + a->ranks, 1, MPI_UINT64_T, a->comm));
        for (int r = 0; r < a->ranks; r++) from[r + 1] = from[r] + counts[a->ranks + r];
        received = allocate(a, from[a->ranks], size);
        reserve_requests(a, (starts[a->ranks] + from[a->ranks]) * size);
        if (agree(a)) {
            free(received), received = NULL;
        } else {
            post(a, 0, received, from, size), post(a, 1, items, starts, size), complete(a);
        }
    }
    free(counts);
    return received;
}

// Copies a struct that may be an older, shorter one over the defaults in `full`.
static void widen(Matrix *a, void *full, size_t size, const void *given) {
    size_t known = given ? *(const size_t *)given : size;
    if (known < 2 * sizeof known || known > size || known % sizeof known) {
        fail(a, TI_H2_STRUCT_SIZE,
             "a struct's size is given as %lld; was it set up by its init function?", known);
    } else if (given) {
        memcpy((size_t *)full + 1, (const size_t *)given + 1, known - sizeof known);
    }
}

ti_h2_status ti_h2_distribution_init(ti_h2_distribution *distribution, size_t size) {
    ti_h2_distribution defaults = {size, 0, 0, NULL, 4, 0};
    if (!distribution) return TI_H2_NULL_POINTER;
    if (size < 2 * sizeof size || size > sizeof defaults || size % sizeof size)
        return TI_H2_STRUCT_SIZE;
    memcpy(distribution, &defaults, size);
    return TI_H2_OK;
}

static int64_t index_at(const ti_h2_distribution *d, size_t k) {
    return !d->indices           ? (int64_t)((uint64_t)d->first + k)
           : d->index_bytes == 4 ? ((const int32_t *)d->indices)[k]
                                 : ((const int64_t *)d->indices)[k];
}

static int alike(const ti_h2_distribution *d, const ti_h2_distribution *e) {
    size_t k = 0;
    while (k < d->count && k < e->count &&
           index_at(d, k) - d->index_base == index_at(e, k) - e->index_base)
        k++;
    return k == d->count && k == e->count;
}

// Notes, for each of the `n` unknowns that this rank owns, 1 + its rank and its place.
static void claim(Matrix *a, const ti_h2_distribution *d, size_t n, int *owners, size_t *places) {
    if ((d->index_bytes != 4 && d->index_bytes != 8) || (d->index_base != 0 && d->index_base != 1))
        fail(a, TI_H2_INVALID_ARGUMENT, "a distribution needs indices of 4 or 8 bytes, from 0 or 1",
             0);
    for (size_t k = 0; k < d->count && !a->error.status; k++) {
        int64_t index = index_at(d, k);
        uint64_t i = (uint64_t)index - (uint64_t)d->index_base;
        if (i >= n) {
            fail(a, TI_H2_INDEX_OUT_OF_RANGE,
                 "a distribution names unknown %lld, which does not exist", index);
        } else if (owners[i]) {
            fail(a, TI_H2_INVALID_ARGUMENT, "a distribution names unknown %lld twice", index);
        } else {
            owners[i] = a->rank + 1, places[i] = k;
        }
    }
}

// Links the host's `distribution` of `n` unknowns to the part's `list`.
static void route(Matrix *a, Route *route, const ti_h2_distribution *distribution, size_t n,
                  const size_t *list) {
    int *owners = allocate(a, n, sizeof *owners);
    size_t *places = allocate(a, n, sizeof *places),
           *wanted = allocate(a, route->listed, sizeof *wanted);
    size_t *starts = route->part.starts = allocate(a, (size_t)a->ranks + 2, sizeof *starts);
    route->part.items = allocate(a, route->listed, sizeof(size_t));
    route->owned = distribution->count;
    claim(a, distribution, n, owners, places);
    if (!agree(a)) {
        const size_t piece = TI_H2_MPI_PIECE / sizeof *owners;
        uint64_t claims = route->owned;
        for (size_t at = 0; at < n; at += piece)
            check(a,
                  MPI_Allreduce(MPI_IN_PLACE, owners + at, (int)(n - at < piece ? n - at : piece),
                                MPI_INT, MPI_MAX, a->comm));
        check(a, MPI_Allreduce(MPI_IN_PLACE, &claims, 1, MPI_UINT64_T, MPI_SUM, a->comm));
        for (size_t i = 0; i < n; i++)
            if (!owners[i])
                fail(a, TI_H2_INVALID_ARGUMENT, "no rank owns unknown %lld",
                     i + distribution->index_base);
        if (claims > n)
            fail(a, TI_H2_INVALID_ARGUMENT, "%lld unknowns have more than one owner", claims - n);
    }
    if (!a->error.status) {
        // A counting sort, which leaves starts[r] at the start of rank r's group.
        for (size_t k = 0; k < route->listed; k++) starts[owners[list[k]] + 1]++;
        for (int r = 0; r < a->ranks; r++) starts[r + 2] += starts[r + 1];
        for (size_t k = 0; k < route->listed; k++) {
            size_t slot = starts[owners[list[k]]]++;
            route->part.items[slot] = k, wanted[slot] = list[k];
        }
    }
    size_t *asked = route->host.items =
        swap(a, wanted, starts, sizeof *wanted, &route->host.starts);
    for (size_t k = 0; asked && k < route->host.starts[a->ranks]; k++) asked[k] = places[asked[k]];
    free(owners), free(places), free(wanted);
}

// Tells each rank which of its coefficients this part imports.
static void trade(Matrix *a, Trade *trade) {
    const ti_h2_import *imports = trade->layout.imports;
    size_t *starts = allocate(a, (size_t)a->ranks + 1, sizeof *starts), *arrived;
    size_t *in = trade->in.starts = allocate(a, (size_t)a->ranks + 1, sizeof *in);
    size_t *out = trade->out.starts = allocate(a, (size_t)a->ranks + 1, sizeof *out);
    for (size_t k = 0; k < trade->layout.import_count && !a->error.status; k++)
        starts[imports[k].part + 1]++, in[imports[k].part + 1] += imports[k].len;
    for (int r = 0; r < a->ranks && !a->error.status; r++)
        starts[r + 1] += starts[r], in[r + 1] += in[r];
    trade->exports = swap(a, (void *)imports, starts, sizeof *imports, &arrived);
    for (int r = 0; r < a->ranks && trade->exports; r++) {
        out[r + 1] = out[r], trade->export_count = arrived[r + 1];
        for (size_t k = arrived[r]; k < arrived[r + 1]; k++) out[r + 1] += trade->exports[k].len;
    }
    free(starts), free(arrived);
}

// With one rank the matrix is whole, and the part's vectors are in the host's numbering.
static size_t *whole(Matrix *a, ti_h2_layout *layout) {
    size_t n = a->stats.rows > a->stats.columns ? a->stats.rows : a->stats.columns;
    size_t *all = allocate(a, n, sizeof *all);
    for (size_t i = 0; all && i < n; i++) all[i] = i;
    layout->x_count = a->stats.columns, layout->y_count = a->stats.rows;
    layout->x_unknowns = layout->y_unknowns = all;
    return all;
}

static void build(Matrix *a, const ti_h2_problem *problem, const ti_h2_options *given,
                  const ti_h2_distribution *sides[2]) {
    ti_h2_options options;
    ti_h2_distribution distributions[2];
    ti_h2_options_init(&options, sizeof options);
    widen(a, &options, sizeof options, given);
    if (!sides[ROWS]) fail(a, TI_H2_NULL_POINTER, "rows is NULL", 0);
    for (int side = 0; side < 2; side++) {
        ti_h2_distribution_init(distributions + side, sizeof *distributions);
        widen(a, distributions + side, sizeof *distributions, sides[side]);
    }
    // Bases depend on rounding, so all ranks must take the same path, even on unlike nodes.
    int simd = options.simd == TI_H2_AUTO ? ti_h2_best_simd() : options.simd, least = simd;
    check(a, MPI_Allreduce(&simd, &least, 1, MPI_INT, MPI_MIN, a->comm));
    options.simd = least, options.part = a->rank, options.parts = a->ranks;
    options.threads += !options.threads && !options.parallel_for;
    if (agree(a)) return;

    ti_h2_layout *layout = &a->trades[COLUMNS].layout;
    TRY(a, ti_h2_build, problem, &options, &a->part);
    TRY(a, ti_h2_matrix_stats, a->part, &a->stats, sizeof a->stats);
    TRY(a, ti_h2_part_layout, a->part, TI_H2_PLAIN, layout, sizeof *layout);
    TRY(a, ti_h2_part_layout, a->part, TI_H2_TRANSPOSED, &a->trades[ROWS].layout, sizeof *layout);
    if (agree_on(a, layout->fingerprint, "the ranks do not give the same problem and options"))
        return;
    size_t *all = a->ranks == 1 ? whole(a, layout) : NULL;
    a->routes[ROWS].listed = layout->y_count, a->routes[COLUMNS].listed = layout->x_count;
    route(a, a->routes + ROWS, distributions + ROWS, a->stats.rows, layout->y_unknowns);
    route(a, a->routes + COLUMNS, distributions + COLUMNS, a->stats.columns, layout->x_unknowns);
    trade(a, a->trades + ROWS), trade(a, a->trades + COLUMNS);
    free(all);
    if (!agree(a)) a->square = alike(distributions + ROWS, distributions + COLUMNS);
}

static ti_h2_status conclude(const Matrix *a, ti_h2_error *error) {
    if (error) *error = a->error;
    return a->error.status;
}

static int running(void) {
    int started = 0, ended = 1;
    MPI_Initialized(&started), MPI_Finalized(&ended);
    return started && !ended;
}

static void release(Matrix *a) {
    for (int side = 0; side < 2; side++) {
        Route *route = a->routes + side;
        free(route->part.starts), free(route->part.items), free(route->host.starts),
            free(route->host.items);
        free(a->trades[side].exports), free(a->trades[side].in.starts),
            free(a->trades[side].out.starts);
    }
    for (int buffer = 0; buffer < BUFFERS; buffer++) free(a->buffers[buffer]);
    ti_h2_free(a->part);
    if (running()) MPI_Comm_free(&a->comm);
}

ti_h2_status ti_h2_mpi_build(MPI_Comm comm, const ti_h2_problem *problem,
                             const ti_h2_options *options, const ti_h2_distribution *rows,
                             const ti_h2_distribution *columns, ti_h2_mpi_matrix **matrix,
                             ti_h2_error *error) {
    Matrix a;
    memset(&a, 0, sizeof a);
    if (!running() || comm == MPI_COMM_NULL)
        fail(&a, TI_H2_COMMUNICATION, "MPI is not running, or the communicator is null", 0);
    if (!a.error.status) check(&a, MPI_Comm_dup(comm, &a.comm));
    if (a.error.status) return conclude(&a, error);
    check(&a, MPI_Comm_set_errhandler(a.comm, MPI_ERRORS_RETURN));
    check(&a, MPI_Comm_rank(a.comm, &a.rank)), check(&a, MPI_Comm_size(a.comm, &a.ranks));
    if (!matrix) fail(&a, TI_H2_NULL_POINTER, "matrix is NULL", 0);
    Matrix *kept = allocate(&a, 1, sizeof a);
    const ti_h2_distribution *sides[2] = {rows, columns ? columns : rows};
    build(&a, problem, options, sides);
    if (a.error.status) {
        release(&a), free(kept);
    } else {
        *kept = a, *matrix = kept;
    }
    return conclude(&a, error);
}

ti_h2_status ti_h2_mpi_build_fortran(MPI_Fint comm, const ti_h2_problem *problem,
                                     const ti_h2_options *options, const ti_h2_distribution *rows,
                                     const ti_h2_distribution *columns, ti_h2_mpi_matrix **matrix,
                                     ti_h2_error *error) {
    return ti_h2_mpi_build(running() ? MPI_Comm_f2c(comm) : MPI_COMM_NULL, problem, options, rows,
                           columns, matrix, error);
}

// The doubles per unknown of a side.
static size_t doubles(const Matrix *a, int side) {
    return side == ROWS ? a->stats.doubles : a->stats.column_doubles;
}

// Sends the unknowns that `from` names, of `n` doubles in each of `vectors` vectors, and adds what
// arrives to those that `to` names. A message holds all vectors of one unknown, then the next.
static void move(Matrix *a, size_t n, size_t vectors, const Groups *from, const double *x,
                 size_t x_stride, const Groups *to, double *y, size_t y_stride) {
    double *out = a->buffers[OUTBOX], *in = a->buffers[INBOX];
    post(a, 0, in, to->starts, vectors * n * sizeof *in);
    for (size_t k = 0; k < from->starts[a->ranks]; k++)
        for (size_t v = 0; v < vectors; v++)
            for (size_t c = 0; c < n; c++) *out++ = x[v * x_stride + from->items[k] * n + c];
    post(a, 1, a->buffers[OUTBOX], from->starts, vectors * n * sizeof *out);
    complete(a);
    for (size_t k = 0; k < to->starts[a->ranks]; k++)
        for (size_t v = 0; v < vectors; v++)
            for (size_t c = 0; c < n; c++) y[v * y_stride + to->items[k] * n + c] += *in++;
}

// y = beta y, without reading y if beta is 0.
static void scale(const Matrix *a, const double beta[2], double *y, size_t len) {
    for (size_t k = 0; k < len; k += 1 + a->stats.is_complex) {
        int zero = beta[0] == 0 && beta[1] == 0;
        double real = zero ? 0 : y[k], imaginary = zero || !a->stats.is_complex ? 0 : y[k + 1];
        y[k] = beta[0] * real - beta[1] * imaginary;
        if (a->stats.is_complex) y[k + 1] = beta[0] * imaginary + beta[1] * real;
    }
}

// Checks the host's side of a product, fills in its strides, and makes room for it.
static void prepare(Matrix *a, ti_h2_product *p, const double *x, const double *y, int side) {
    const Route *in = a->routes + side, *out = a->routes + 1 - side;
    const size_t n = doubles(a, side), m = doubles(a, 1 - side), ranks = a->ranks;
    if (p->op < TI_H2_PLAIN || p->op > TI_H2_ADJOINT)
        fail(a, TI_H2_INVALID_ARGUMENT, "product.op is %lld", p->op);
    if (!isfinite(p->beta[0] + p->beta[1])) fail(a, TI_H2_NOT_FINITE, "beta is not finite", 0);
    if (p->beta[1] != 0 && !a->stats.is_complex)
        fail(a, TI_H2_INVALID_ARGUMENT, "beta is complex, but the matrix is real", 0);
    if (p->vectors && ((!x && in->owned) || (!y && out->owned)))
        fail(a, TI_H2_NULL_POINTER, "x or y is NULL", 0);
    p->x_stride = p->x_stride ? p->x_stride : in->owned * n,
    p->y_stride = p->y_stride ? p->y_stride : out->owned * m;
    if (p->x_stride < in->owned * n || p->y_stride < out->owned * m)
        fail(a, TI_H2_INVALID_ARGUMENT, "a stride is shorter than its vector", 0);
    if (p->vectors > UINT32_MAX) fail(a, TI_H2_OVERFLOW, "%lld vectors are too many", p->vectors);
    if (a->error.status) return;
    const size_t boxes[] = {in->listed * n,
                            in->host.starts[ranks] * n,
                            out->listed * m,
                            out->host.starts[ranks] * m,
                            a->trades[side].in.starts[ranks],
                            a->trades[side].out.starts[ranks]};
    size_t largest = 0, each = p->vectors * sizeof *x;
    for (int k = 0; k < 6; k++) largest = boxes[k] > largest ? boxes[k] : largest;
    reserve(a, X, boxes[0], each), reserve(a, Y, boxes[2], each);
    reserve(a, OUTBOX, largest, each), reserve(a, INBOX, largest, each);
    TRY(a, ti_h2_scratch_bytes, a->part, p->vectors, &p->scratch_bytes);
    if (a->error.status) return;
    reserve_requests(a, 2 * largest * each), reserve(a, SCRATCH, p->scratch_bytes, 1);
    p->scratch = (void *)(((uintptr_t)a->buffers[SCRATCH] + TI_H2_ALIGNMENT - 1) / TI_H2_ALIGNMENT *
                          TI_H2_ALIGNMENT);
}

// The part's product, from buffer X to buffer Y.
static void multiply(Matrix *a, ti_h2_product p, const Trade *trade) {
    double *x = a->buffers[X], *y = a->buffers[Y];
    p.beta[0] = p.beta[1] = 0, p.x_stride = p.y_stride = 0;
    if (a->ranks == 1) {
        TRY(a, ti_h2_matvec, a->part, &p, x, y);
        return;
    }
    post(a, 0, a->buffers[INBOX], trade->in.starts, p.vectors * sizeof *x);
    TRY(a, ti_h2_part_step, a->part, &p, TI_H2_BEGIN, x, y);
    TRY(a, ti_h2_part_move, a->part, &p, trade->export_count, trade->exports, a->buffers[OUTBOX],
        0);
    post(a, 1, a->buffers[OUTBOX], trade->out.starts, p.vectors * sizeof *x);
    TRY(a, ti_h2_part_step, a->part, &p, TI_H2_NEAR, x, y);
    complete(a);
    TRY(a, ti_h2_part_move, a->part, &p, trade->layout.import_count, trade->layout.imports,
        a->buffers[INBOX], 1);
    TRY(a, ti_h2_part_step, a->part, &p, TI_H2_FINISH, x, y);
}

ti_h2_status ti_h2_mpi_matvec(ti_h2_mpi_matrix *a, const ti_h2_product *product, const double *x,
                              double *y, ti_h2_error *error) {
    // Without a matrix there is no communicator to tell the other ranks on.
    if (!a) return ti_h2_matvec(NULL, product, x, y, error);
    memset(&a->error, 0, sizeof a->error);
    ti_h2_product p;
    ti_h2_product_init(&p, sizeof p);
    widen(a, &p, sizeof p, product);
    const int side = p.op == TI_H2_PLAIN ? COLUMNS : ROWS;
    const Route *in = a->routes + side, *out = a->routes + 1 - side;
    const size_t n = doubles(a, side), m = doubles(a, 1 - side);
    prepare(a, &p, x, y, side);
    uint64_t alpha[2];
    memcpy(alpha, p.alpha, sizeof alpha);
    if (agree_on(a, 8 * (uint64_t)p.vectors + 4 * !!p.single + p.op + alpha[0] + 3 * alpha[1],
                 "the ranks do not give the same op, alpha, single and number of vectors") ||
        !p.vectors)
        return conclude(a, error);

    memset(a->buffers[X], 0, in->listed * n * p.vectors * sizeof *x);
    move(a, n, p.vectors, &in->host, x, p.x_stride, &in->part, a->buffers[X], in->listed * n);
    multiply(a, p, a->trades + side);
    if (agree(a)) return conclude(a, error);
    for (size_t v = 0; v < p.vectors && out->owned; v++)
        scale(a, p.beta, y + v * p.y_stride, out->owned * m);
    move(a, m, p.vectors, &out->part, a->buffers[Y], out->listed * m, &out->host, y, p.y_stride);
    return conclude(a, error);
}

// The library's calls back. A rank whose call into the library ends early goes straight to the last
// `agree`, so each of these begins with one, which then stands for that.
static int stopped(Matrix *a) { return a->agreed = a->agreed || agree(a); }

static int exchange_multiply(void *context, size_t vectors, const double *x, double *y) {
    Matrix *a = context;
    ti_h2_product p;
    ti_h2_product_init(&p, sizeof p);
    p.vectors = vectors;
    return stopped(a) || (a->agreed = ti_h2_mpi_matvec(a, &p, x, y, NULL) != TI_H2_OK);
}

// Sets the vectors `to`, which are the part's if `gathering`, and otherwise the host's.
static int transfer(Matrix *a, int side, int gathering, size_t vectors, const double *from,
                    double *to) {
    const Route *route = a->routes + side;
    const size_t n = doubles(a, side), asked = route->host.starts[a->ranks];
    const size_t largest = n * (asked > route->listed ? asked : route->listed),
                 each = vectors * sizeof *to;
    const size_t lens[2] = {route->owned * n, route->listed * n};
    const Groups *groups[2] = {&route->host, &route->part};
    reserve(a, OUTBOX, largest, each), reserve(a, INBOX, largest, each);
    reserve_requests(a, 2 * largest * each);
    if (stopped(a)) return 1;
    if (lens[gathering]) memset(to, 0, lens[gathering] * each);
    move(a, n, vectors, groups[!gathering], from, lens[!gathering], groups[gathering], to,
         lens[gathering]);
    return 0;
}

static int exchange_gather(void *a, int side, size_t vectors, const double *own, double *part) {
    return transfer(a, side, 1, vectors, own, part);
}

static int exchange_scatter(void *a, int side, size_t vectors, const double *part, double *own) {
    return transfer(a, side, 0, vectors, part, own);
}

// All ranks must take the same decisions, and an all-reduce need not give them the same bits.
static int exchange_sum(void *context, size_t count, double *values) {
    Matrix *a = context;
    if (stopped(a)) return 1;
    for (size_t at = 0, piece = TI_H2_MPI_PIECE / sizeof *values; at < count; at += piece) {
        const int len = (int)(count - at < piece ? count - at : piece);
        check(a, MPI_Reduce(a->rank ? values + at : MPI_IN_PLACE, a->rank ? NULL : values + at, len,
                            MPI_DOUBLE, MPI_SUM, 0, a->comm));
        check(a, MPI_Bcast(values + at, len, MPI_DOUBLE, 0, a->comm));
    }
    return 0;
}

static ti_h2_exchange begin(Matrix *a) {
    memset(&a->error, 0, sizeof a->error), a->agreed = 0;
    ti_h2_exchange exchange = {sizeof exchange,       a,
                               a->routes[ROWS].owned, a->routes[COLUMNS].owned,
                               exchange_multiply,     exchange_gather,
                               exchange_scatter,      exchange_sum};
    return exchange;
}

// Ends a call whose outcome on this rank is `own`.
static ti_h2_status end(Matrix *a, const ti_h2_error *own, ti_h2_error *error) {
    if (!a->error.status) a->error = *own;
    stopped(a);
    return conclude(a, error);
}

static uint64_t mix(uint64_t hash, uint64_t word) {
    return (hash ^ word) * 0x9e3779b97f4a7c15u + (hash >> 29);
}

ti_h2_status ti_h2_mpi_solve(ti_h2_mpi_matrix *a, const ti_h2_solver *solver, const double *b,
                             double *x, ti_h2_convergence *convergence, ti_h2_error *error) {
    if (!a) return ti_h2_solve(NULL, solver, b, x, convergence, error);
    const ti_h2_exchange exchange = begin(a);
    ti_h2_solver s;
    ti_h2_solver_init(&s, sizeof s);
    widen(a, &s, sizeof s, solver);
    if (!a->square)
        fail(a, TI_H2_INVALID_ARGUMENT, "a solve needs rows and columns that are distributed alike",
             0);
    uint64_t hash;
    memcpy(&hash, &s.tolerance, sizeof hash);
    hash = mix(mix(mix(mix(hash, s.max_iterations), s.restart), s.method), s.vectors);
    if (agree_on(a, mix(mix(hash, !s.precondition), !s.guess),
                 "the ranks do not give the same solver"))
        return conclude(a, error);
    ti_h2_error own;
    ti_h2_part_solve(a->part, &exchange, &s, b, x, convergence, &own);
    return end(a, &own, error);
}

ti_h2_status ti_h2_mpi_estimate_error(ti_h2_mpi_matrix *a, const double *x, size_t samples,
                                      double *estimate, ti_h2_error *error) {
    if (!a) return ti_h2_estimate_error(NULL, x, samples, estimate, NULL, 0, error);
    const ti_h2_exchange exchange = begin(a);
    // A rank without columns has no x to give.
    int given = x != NULL;
    check(a, MPI_Allreduce(MPI_IN_PLACE, &given, 1, MPI_INT, MPI_MAX, a->comm));
    if (given && !x && exchange.columns)
        fail(a, TI_H2_NULL_POINTER, "x is NULL, but not on all ranks", 0);
    if (agree_on(a, samples, "the ranks do not give the same number of samples"))
        return conclude(a, error);
    const double nothing = 0;
    ti_h2_error own;
    ti_h2_part_estimate_error(a->part, &exchange, given && !x ? &nothing : x, samples, estimate,
                              NULL, 0, &own);
    return end(a, &own, error);
}

ti_h2_status ti_h2_mpi_diagonal(ti_h2_mpi_matrix *a, double *diagonal, ti_h2_error *error) {
    if (!a) return ti_h2_diagonal(NULL, diagonal, NULL, 0, error);
    const ti_h2_exchange exchange = begin(a);
    if (!diagonal && exchange.rows) fail(a, TI_H2_NULL_POINTER, "diagonal is NULL", 0);
    reserve(a, Y, a->routes[ROWS].listed * doubles(a, ROWS), sizeof *diagonal);
    TRY(a, ti_h2_diagonal, a->part, a->buffers[Y], NULL, 0);
    transfer(a, ROWS, 0, 1, a->buffers[Y], diagonal);
    return conclude(a, error);
}

const ti_h2_matrix *ti_h2_mpi_part(const ti_h2_mpi_matrix *matrix) {
    return matrix ? matrix->part : NULL;
}

void ti_h2_mpi_free(ti_h2_mpi_matrix *matrix) {
    if (matrix) release(matrix), free(matrix);
}

/* A plan's fixed data, read from the two arrays that onboard/description.py writes. */
#include "internal.h"

typedef struct {
    const int *integers;
    const double *reals;
} cursor;

static const int *integers(cursor *at, int count) { return (at->integers += count) - count; }
static const double *reals(cursor *at, int count) { return (at->reals += count) - count; }
static int integer(cursor *at) { return *integers(at, 1); }

static int read_branchings(description *d, cursor *at) {
    if (!(d->branchings = calloc((size_t)d->N, sizeof(branching)))) return 0;
    FOR(k, d->N - 1) {
        branching *b = d->branchings + k;
        b->axis_count = integer(at);
        b->branches = 1;
        if (!(b->axes = calloc((size_t)b->axis_count + 1, sizeof(axis)))) return 0;
        FOR(j, b->axis_count) {
            axis *a = b->axes + j;
            a->degree = integer(at);
            a->knot_count = integer(at);
            a->knots = reals(at, a->knot_count);
            a->reading = reals(at, 2 * d->nx + d->nu + d->nw);
            b->branches *= a->knot_count + a->degree - 1;
        }
    }
    return 1;
}

/* The Gauss-Newton matrix of the states and inputs along the undisturbed flight. */
static void measure(description *d, solve *s) {
    int n = d->N * d->nu;
    open_solve(s, d, 0, 0, d->nominal);
    FOR(j, d->N)
        FOR(i, d->nx + d->nu) {
            ZERO(s->on_x, (d->N + 1) * d->nx), ZERO(s->on_u, n), ZERO(s->on_w, d->N * d->nw);
            int input = i - d->nx;
            if (input < 0)
                s->on_x[(j + 1) * d->nx + i] = 1 / d->state_sizes[i];
            else if (d->upper[input] > d->lower[input])
                s->on_u[j * d->nu + input] = 2 / (d->upper[input] - d->lower[input]);
            propagate(s, j + 1);
            FOR(a, (j + 1) * d->nu)
                FOR(b, (j + 1) * d->nu) d->metric[a * n + b] += s->on_u[a] * s->on_u[b] / d->N;
        }
}

static int measured(description *d, solve *s) {
    jmp_buf abandon;
    s->abandon = &abandon;
    if (setjmp(abandon)) return 0;
    measure(d, s);
    return 1;
}

description *uaro_create(const int *given_integers, const double *given_reals) {
    description *d = calloc(1, sizeof *d);
    if (!d) return NULL;
    d->integers = malloc((size_t)given_integers[0] * sizeof(int));
    d->reals = malloc((size_t)given_integers[1] * sizeof(double));
    if (!d->integers || !d->reals) return uaro_destroy(d), NULL;
    COPY(d->integers, given_integers, given_integers[0]);
    COPY(d->reals, given_reals, given_integers[1]);

    cursor at = {d->integers + 2, d->reals};
    int *sizes[] = {&d->N,
                    &d->nx,
                    &d->nu,
                    &d->nw,
                    &d->outputs,
                    &d->rough,
                    &d->implicit,
                    &d->reads_w,
                    &d->free_w,
                    &d->exhaustive_steps,
                    &d->scan_count,
                    &d->seed_count,
                    &d->seeds_per_point,
                    &d->kind,
                    &d->face_count,
                    &d->newton_iterations,
                    &d->flow_substeps};
    FOR(i, (int)(sizeof sizes / sizeof *sizes)) *sizes[i] = integer(&at);
    int N = d->N, nx = d->nx, nu = d->nu, nw = d->nw, transitions = integer(&at);
    d->rows = d->outputs + 2 * N * nu;
    d->schedule = integers(&at, N);
    d->implicit_at = integers(&at, transitions);
    d->output_steps = integers(&at, d->outputs);
    d->averaged = integers(&at, N * nu);

    d->spacing = *reals(&at, 1), d->root_tolerance = *reals(&at, 1);
    d->lower = reals(&at, nu), d->upper = reals(&at, nu);
    d->centre = reals(&at, nw), d->w_lower = reals(&at, nw), d->w_upper = reals(&at, nw);
    d->axes = reals(&at, nw * nw), d->inverse_axes = reals(&at, nw * nw);
    d->faces = reals(&at, d->face_count * nw);
    d->scan = reals(&at, d->scan_count * nw);
    d->scales = reals(&at, d->outputs);
    d->state_sizes = reals(&at, nx);
    d->gains = reals(&at, N * nu * nx), d->reference = reals(&at, N * nx);
    d->nominal = reals(&at, (N + 1) * nx + N * (nu + nw));
    d->root_boxes = reals(&at, transitions * (2 + d->seed_count) * nx);

    solve s = {0};
    d->metric = calloc((size_t)(N * nu * N * nu), sizeof(double));
    int whole = d->metric && read_branchings(d, &at) && measured(d, &s);
    close_solve(&s);
    if (!whole) return uaro_destroy(d), NULL;
    return d;
}

void uaro_destroy(description *d) {
    if (d->branchings)
        FOR(k, d->N) free(d->branchings[k].axes);
    free(d->branchings), free(d->metric), free(d->integers), free(d->reals), free(d);
}

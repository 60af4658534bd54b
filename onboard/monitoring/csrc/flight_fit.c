#include "flight_fit.h"

#include "block_cholesky.h"
#include "recall.h"

typedef struct {
    const problem *problem;
    const uaro_evidence *evidence;
    path path;
    bool has_units;
    double *factors;
} flight;

static void find_misses(fit *f, const double *v) {
    const flight *own = f->evidence;
    const problem *p = own->problem;
    double expected[MAX_SIZE];
    for (int j = 0; j < f->steps; j++)
        set_image(&p->disturbances, v + j * p->nw, own->path.ws + j * p->nw);
    set_image(&p->start, v + f->steps * p->nw, own->path.xs);
    copy(expected, own->path.xs, p->nx);
    recall(p, f->steps, own->evidence->history, own->path);
    for (int j = 0; j <= f->steps; j++) {
        double *state = own->path.xs + j * p->nx;
        if (j > 0) {
            copy(expected, state, p->nx);
            if (!any_next_state(p, j - 1, point_at(p, own->path, j - 1), expected))
                expected[0] = INFINITY;
        }
        for (int i = 0; i < p->own_states; i++)
            f->misses[j * p->own_states + i] = state[i] - expected[i];
        copy(state + p->own_states, expected + p->own_states, p->nx - p->own_states);
    }
}

typedef struct {
    int count;
    int places[3 * MAX_SIZE];
    double values[3 * MAX_SIZE];
} gradient;

static void append(gradient *g, const convex_set *set, const double *on_point, int place) {
    double on_v[MAX_SIZE];
    set_pull_back(set, on_point, on_v);
    for (int i = 0; i < set->size; i++) {
        g->places[g->count] = place + i;
        g->values[g->count] = on_v[i];
        g->count += on_v[i] != 0;
    }
}

/* Of the miss of state i at step j. It reads at most two steps, so it is taken on a short path. */
static void differentiate(const flight *own, int j, int i, gradient *g) {
    const problem *p = own->problem;
    int steps = j < 2 ? j : 2;
    double on_states[3 * MAX_SIZE];
    double on_disturbances[2 * MAX_SIZE];
    clear(on_states, 3 * p->nx);
    clear(on_disturbances, 2 * p->nw);
    double *on_end = on_states + steps * p->nx;
    on_end[i] = 1;
    if (j > 0) {
        double on_step[3 * MAX_SIZE];
        step_point at = point_at(p, own->path, j - 1);
        step_adjoint(p, j - 1, at, at.x + p->nx, on_end, on_step);
        add_scaled(on_end - p->nx, -1, on_step, p->nx);
        add_scaled(on_disturbances + (steps - 1) * p->nw, -1, on_step + p->nx + p->nu, p->nw);
    }
    recall_adjoint(p, steps, (path){on_states, NULL, on_disturbances});
    on_states[i] -= j == 0;
    for (int m = 0; own->evidence->held && m < p->nx; m++)
        if (p->roles[m].constant)
            on_states[m] = 0;
    g->count = 0;
    for (int s = 0; s < steps; s++)
        append(g, &p->disturbances, on_disturbances + s * p->nw, (j - steps + s) * p->nw);
    append(g, &p->start, on_states, own->evidence->k * p->nw);
}

/* Whether that entry of v has a set to keep to. */
static bool is_bounded(const fit *f, int place) {
    int nw = f->disturbances->size;
    int banded = f->steps * nw;
    return isfinite(place < banded ? f->step_widening[place % nw]
                                   : f->settings->widening[place - banded]);
}

/* A miss's unit is how far the sets can move it, where the fit begins. */
static void add_misses(fit *f, const double *v) {
    (void)v;
    flight *own = f->evidence;
    const problem *p = own->problem;
    gradient g;
    for (int at = 0; at < f->miss_count; at++) {
        differentiate(own, at / p->own_states, at % p->own_states, &g);
        if (!own->has_units) {
            f->units[at] = f->settings->exact[at % p->own_states] / f->settings->forgiven;
            for (int a = 0; a < g.count; a++)
                f->units[at] += is_bounded(f, g.places[a]) ? fabs(g.values[a]) : 0;
        }
        add_square(f, (sparse_row){g.count, g.values, 0, g.places}, f->misses[at], f->units[at]);
    }
    own->has_units = true;
}

static void solve(fit *f) {
    solve_by_blocks(f, ((const flight *)f->evidence)->factors);
}

int flight_scratch_size(const problem *p) {
    return 2 * state_count(p) + 4 * p->dimension + normal_entries(p->N, p->nw, p->dimension) +
           factors_size(p->N, p->nw, p->nx);
}

double fit_flight(const problem *p, const uaro_evidence *evidence, const fit_settings *settings,
                  double *xi, path fitted, double *scratch) {
    int banded = evidence->k * p->nw;
    flight own = {p, evidence, fitted, .has_units = false};
    double *v = scratch + 2 * state_count(p);
    fit f = {
        .settings = settings,
        .evidence = &own,
        .find_misses = find_misses,
        .add_misses = add_misses,
        .solve = solve,
        .disturbances = &p->disturbances,
        .start = &p->start,
        .step_widening = settings->widening + p->nx,
        .steps = evidence->k,
        .size = banded + p->nx,
        .miss_count = (evidence->k + 1) * p->own_states,
        .misses = scratch,
        .units = scratch + state_count(p),
        .pull = v + p->dimension,
        .move = v + 2 * p->dimension,
        .trial = v + 3 * p->dimension,
        .normal = v + 4 * p->dimension,
    };
    own.factors = f.normal + normal_entries(f.steps, p->nw, f.size);
    copy(v, xi + p->nx, banded);
    copy(v + banded, xi, p->nx);
    double miss = least_squares(&f, v);
    copy(xi + p->nx, v, banded);
    copy(xi, v + banded, p->nx);
    return miss;
}

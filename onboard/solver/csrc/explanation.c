#include "explanation.h"

#include "recall.h"
#include "skyline.h"
#include "vectors.h"

enum { MAX_ITERATIONS = 100, BISECTIONS = 14, HALVINGS = 8, PATIENCE = 4 };
/* Of a half-width: the sets are taken this much wider, so that a flight at their corners has more
 * than one explanation, and a fit may miss by as much again. */
#define FORGIVEN 2e-4
#define STALLED 0.995 /* of the last iteration's squares */
#define DAMPING 1e-4  /* times the root of the squares */
#define PROBE 1e-3    /* of a move */
#define LEAST_DAMPING 1e-9

/* The matrix has the steps' blocks in order, and then the start's, which every step reads. */
typedef struct {
    const problem *problem;
    const uaro_evidence *evidence;
    path path;
    double *misses; /* by step, of each measured state */
    double *units;  /* likewise: how far the sets can move it */
    double *earlier_misses;
    double *outside;
    double *trial;
    double *move;
    skyline normal;
} fit;

typedef struct {
    double squares;
    double largest;
} misfit;

static skyline normal_matrix(const problem *p, int k, double *entries) {
    return (skyline){p->nw, k * p->nw, k * p->nw + p->nx, entries};
}

int explanation_scratch_size(const problem *p) {
    skyline largest = normal_matrix(p, p->N, NULL);
    return 3 * state_count(p) + 3 * p->dimension + skyline_entry_count(&largest);
}

static int place_of(const fit *f, int b) {
    return b == 0 ? f->normal.banded : (b - 1) * f->problem->nw;
}

static void find_misses(fit *f, const double *xi) {
    const problem *p = f->problem;
    int k = f->evidence->k;
    int count = p->hidden.measured;
    double expected[MAX_SIZE];
    for (int b = 0; b <= k; b++)
        set_image(p->blocks[b].set, xi + p->blocks[b].first, block_point(p, f->path, b));
    copy(expected, f->path.xs, count);
    recall(p, k, f->evidence->history, f->path);
    for (int j = 0; j <= k; j++) {
        double *state = f->path.xs + j * p->nx;
        if (j > 0) {
            copy(expected, state, p->nx);
            if (!any_next_state(p, j - 1, point_at(p, f->path, j - 1), expected))
                expected[0] = INFINITY;
            copy(state + count, expected + count, p->nx - count);
        }
        for (int i = 0; i < count; i++)
            f->misses[j * count + i] = state[i] - expected[i];
    }
}

static void find_outside(fit *f, const double *xi) {
    const problem *p = f->problem;
    for (int b = 0; b <= f->evidence->k; b++) {
        const block *part = p->blocks + b;
        const double *widening = f->evidence->widening + (b ? p->nx : 0);
        double nearest[MAX_SIZE];
        double v[MAX_SIZE];
        for (int i = 0; i < part->set->size; i++)
            v[i] = xi[part->first + i] / (widening[i] + FORGIVEN);
        copy(nearest, v, part->set->size);
        set_project(part->set, nearest);
        for (int i = 0; i < part->set->size; i++)
            f->outside[part->first + i] = (widening[i] + FORGIVEN) * (v[i] - nearest[i]);
    }
}

static misfit with(misfit sum, double value) {
    return (misfit){sum.squares + value * value, larger(sum.largest, fabs(value))};
}

static misfit total(const fit *f) {
    misfit sum = {0, 0};
    for (int i = 0; i < (f->evidence->k + 1) * f->problem->hidden.measured; i++)
        sum = with(sum, f->misses[i] / f->units[i]);
    for (int i = 0; i < f->normal.size; i++)
        sum = with(sum, f->outside[i]);
    return isfinite(sum.squares) ? sum : (misfit){INFINITY, INFINITY};
}

/* The entries of a gradient that are not zero, in the matrix's order. */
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
static void differentiate(const fit *f, int j, int i, gradient *g) {
    const problem *p = f->problem;
    int steps = j < 2 ? j : 2;
    double on_states[3 * MAX_SIZE];
    double on_disturbances[2 * MAX_SIZE];
    clear(on_states, 3 * p->nx);
    clear(on_disturbances, 2 * p->nw);
    double *on_end = on_states + steps * p->nx;
    on_end[i] = 1;
    if (j > 0) {
        double on_step[3 * MAX_SIZE];
        step_point at = point_at(p, f->path, j - 1);
        step_adjoint(p, j - 1, at, at.x + p->nx, on_end, on_step);
        add_scaled(on_end - p->nx, -1, on_step, p->nx);
        add_scaled(on_disturbances + (steps - 1) * p->nw, -1, on_step + p->nx + p->nu, p->nw);
    }
    recall_adjoint(p, steps, (path){on_states, NULL, on_disturbances});
    on_states[i] -= j == 0;
    if (f->evidence->held)
        clear(on_states + p->hidden.measured, p->hidden.bias_at - p->hidden.measured);
    g->count = 0;
    for (int s = 0; s < steps; s++)
        append(g, &p->disturbances, on_disturbances + s * p->nw, place_of(f, j - steps + s + 1));
    append(g, &p->start, on_states, place_of(f, 0));
}

static void add_square(fit *f, const gradient *g, double value, double unit) {
    for (int a = 0; a < g->count; a++) {
        double *row = skyline_row(&f->normal, g->places[a]);
        double factor = g->values[a] / (unit * unit);
        f->move[g->places[a]] -= factor * value;
        for (int b = 0; b <= a; b++)
            row[g->places[b]] += factor * g->values[b];
    }
}

static void add_misses(fit *f, bool first_time) {
    int count = f->problem->hidden.measured;
    gradient g;
    for (int at = 0; at < (f->evidence->k + 1) * count; at++) {
        differentiate(f, at / count, at % count, &g);
        if (first_time) {
            f->units[at] = f->evidence->exact[at % count] / FORGIVEN;
            for (int a = 0; a < g.count; a++)
                f->units[at] += fabs(g.values[a]);
        }
        add_square(f, &g, f->misses[at], f->units[at]);
    }
}

/* A cube's coordinates are outside one by one, and another set's along one direction. */
static void add_outside(fit *f, const convex_set *set, const double *outside, int place) {
    gradient g;
    int first = 0;
    for (int i = 0; i < set->part_count; i++) {
        add_outside(f, set->parts + i, outside + first, place + first);
        first += set->parts[i].size;
    }
    g.count = set->kind == CUBE ? 1 : set->size;
    for (; first < set->size; first += g.count) {
        double length = sqrt(dot(outside + first, outside + first, g.count));
        if (length == 0)
            continue;
        for (int a = 0; a < g.count; a++) {
            g.places[a] = place + first + a;
            g.values[a] = outside[first + a] / length;
        }
        add_square(f, &g, length, 1);
    }
}

static void linearise_fit(fit *f, bool first_time) {
    const problem *p = f->problem;
    clear(f->normal.entries, skyline_entry_count(&f->normal));
    clear(f->move, f->normal.size);
    add_misses(f, first_time);
    for (int b = 0; b <= f->evidence->k; b++)
        add_outside(f, p->blocks[b].set, f->outside + p->blocks[b].first, place_of(f, b));
}

static misfit evaluate(fit *f, const double *xi) {
    find_misses(f, xi);
    find_outside(f, xi);
    return total(f);
}

static void place_trial(fit *f, const double *xi, double share) {
    copy(f->trial, xi, f->normal.size);
    add_scaled(f->trial, share, f->move + place_of(f, 0), f->problem->nx);
    add_scaled(f->trial + f->problem->nx, share, f->move, f->normal.banded);
}

/* The best share of the move, with the misses taken as linear along it. It ends just past the faces
 * that stop it, so the next move knows them. Halving would end short of them, again and again. */
static double best_share(fit *f, const double *xi) {
    int count = (f->evidence->k + 1) * f->problem->hidden.measured;
    int nx = f->problem->nx;
    copy(f->earlier_misses, f->misses, count);
    place_trial(f, xi, PROBE);
    find_misses(f, f->trial);
    double slope = 0;
    double bend = 0;
    for (int i = 0; i < count; i++) {
        double change = (f->misses[i] - f->earlier_misses[i]) / PROBE / f->units[i];
        slope += change * f->earlier_misses[i] / f->units[i];
        bend += change * change;
    }
    double low = 0;
    double high = 1;
    for (int bisection = 0; bisection < BISECTIONS; bisection++) {
        double share = (low + high) / 2;
        place_trial(f, xi, share);
        find_outside(f, f->trial);
        double rising = slope + share * bend + dot(f->outside, f->move + place_of(f, 0), nx) +
                        dot(f->outside + nx, f->move, f->normal.banded);
        low = rising < 0 ? share : low;
        high = rising < 0 ? high : share;
    }
    return high;
}

/* One damped step, shortened until it gains. Returns the misfit at the new ξ. */
static misfit descend(fit *f, double *xi, misfit now) {
    for (int i = 0; i < f->normal.size; i++)
        skyline_row(&f->normal, i)[i] += DAMPING * sqrt(now.squares) + LEAST_DAMPING;
    if (!skyline_solve(&f->normal, f->move))
        return now;
    double share = best_share(f, xi);
    for (int halving = 0; halving < HALVINGS; halving++) {
        place_trial(f, xi, ldexp(share, -halving));
        misfit next = evaluate(f, f->trial);
        if (next.squares < now.squares) {
            copy(xi, f->trial, f->normal.size);
            return next;
        }
    }
    return evaluate(f, xi);
}

double explain(const problem *p, const uaro_evidence *evidence, double *xi, double *fitted,
               double *scratch) {
    fit f = {p, evidence, path_over(p, fitted), .misses = scratch};
    f.units = f.misses + state_count(p);
    f.earlier_misses = f.units + state_count(p);
    f.outside = f.earlier_misses + state_count(p);
    f.trial = f.outside + p->dimension;
    f.move = f.trial + p->dimension;
    f.normal = normal_matrix(p, evidence->k, f.move + p->dimension);
    copy(fitted, evidence->history, path_size(p));
    find_misses(&f, xi);
    find_outside(&f, xi);
    linearise_fit(&f, true);
    misfit now = total(&f);
    int stalls = 0;
    for (int iteration = 0; iteration < MAX_ITERATIONS; iteration++) {
        if (now.largest <= FORGIVEN || isinf(now.squares) || stalls == PATIENCE)
            break;
        if (iteration > 0)
            linearise_fit(&f, false);
        misfit next = descend(&f, xi, now);
        stalls = next.squares > STALLED * now.squares ? stalls + 1 : 0;
        now = next;
    }
    return now.largest / FORGIVEN;
}

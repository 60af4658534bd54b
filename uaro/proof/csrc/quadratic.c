#include "quadratic.h"

#include <string.h>

#include "shor.h"

enum { MOST_BRANCHED = 12, DEEPEST = 40, MOST_CELLS = 400, ASCENT_SWEEPS = 4, CELL_VECTORS = 4 };
#define CLOSE_ENOUGH 0.05 /* of what lies between the goal and the best value */

/* A part of the cube, with the quadratic about its middle. A fixed dimension has radius 0. */
typedef struct {
    double value;
    double *slopes, *radii, *middle;
    double *coupling; /* the sum of |cross_ij| radii_j */
} cell;

typedef struct {
    maximiser *m;
    double goal; /* without the remainder */
    int cells;
} descent;

void maximiser_lay_out(maximiser *m, int dimensions, storage *memory) {
    size_t vector = dimensions * sizeof(double);
    m->q.slopes = storage_take(memory, 1, vector);
    m->q.bends = storage_take(memory, 1, vector);
    m->q.cross = storage_take(memory, dimensions, vector);
    m->peak.pulls = storage_take(memory, 1, vector);
    m->peak.point = storage_take(memory, 1, vector);
    m->peak.doubts = storage_take(memory, 1, vector);
    m->cells = storage_take(memory, CELL_VECTORS * (DEEPEST + 2), vector);
    m->free = storage_take(memory, dimensions, sizeof(int));
    m->shor = storage_take(memory, shor_scratch(dimensions), sizeof(double));
}

void maximiser_load(maximiser *m, basis *b, const form *a, double sign) {
    quadratic *q = &m->q;
    int n = q->n = b->dimension_count;
    q->constant = sign * a->centre;
    for (int i = 0; i < n; i++) {
        int place = b->dimensions[i].place;
        bool curved = i < basis_curved(b, a->dimensions);
        q->slopes[i] = sign * form_term(a, place);
        for (int j = 0; j < i; j++) {
            q->cross[i * n + j] = curved ? sign * a->terms[place + 1 + j] : 0;
            q->cross[j * n + i] = q->cross[i * n + j];
        }
        q->cross[i * n + i] = 0;
        q->bends[i] = curved ? 2 * sign * a->terms[place + 1 + i] : 0;
        q->constant -= q->bends[i] / 2;
    }
    double remainder = a->error;
    for (int j = 0; j < b->symbol_count; j++)
        remainder += symbol_weight(b, a, j);
    q->remainder = padded(remainder, b->symbol_count + b->most.crossed);
    q->size = fabs(a->centre) + a->linear + 3 * a->rest;
    b->work += n * n + b->symbol_count;
}

static cell cell_at(const maximiser *m, int depth) {
    int n = m->q.n;
    double *first = m->cells + (size_t)depth * CELL_VECTORS * n;
    return (cell){0, first, first + n, first + 2 * n, first + 3 * n};
}

static cell copy_of(const maximiser *m, const cell *from, int depth) {
    cell copy = cell_at(m, depth);
    copy.value = from->value;
    memcpy(copy.slopes, from->slopes, CELL_VECTORS * m->q.n * sizeof(double));
    return copy;
}

/* Moves the middle of dimension i by `step`, and gives it a new radius. */
static void move(const quadratic *q, cell *c, int i, double step, double radius) {
    const double *restrict row = q->cross + i * q->n;
    double *restrict slopes = c->slopes;
    double *restrict coupling = c->coupling;
    double shrinkage = c->radii[i] - radius;
    c->value += step * (slopes[i] + step * q->bends[i]);
    for (int j = 0; j < q->n; j++) {
        slopes[j] += step * row[j];
        coupling[j] -= shrinkage * fabs(row[j]);
    }
    slopes[i] += 2 * step * q->bends[i];
    c->middle[i] += step;
    c->radii[i] = radius;
}

/* Fixes each dimension that has its maximum on one face, wherever the others are. */
static void fix_monotone(const quadratic *q, cell *c, double *pulls) {
    for (bool again = true; again;) {
        again = false;
        for (int i = 0; i < q->n; i++) {
            double radius = c->radii[i];
            double pull =
                fabs(c->slopes[i]) - c->coupling[i] + 2 * radius * smaller(q->bends[i], 0);
            if (radius == 0 || !(pull >= 0))
                continue;
            if (pulls)
                pulls[i] = copysign(pull, c->slopes[i]);
            move(q, c, i, copysign(radius, c->slopes[i]), 0);
            again = true;
        }
    }
}

/* The step within [from, to] that gains most. */
static double best_step(double slope, double bend, double from, double to) {
    if (bend < 0)
        return smaller(larger(-slope / (2 * bend), from), to);
    return from * (slope + bend * from) > to * (slope + bend * to) ? from : to;
}

/* Each dimension at its own best, and every cross term at its largest. */
static double cell_bound(const quadratic *q, const cell *c) {
    double bound = c->value;
    for (int i = 0; i < q->n; i++) {
        double radius = c->radii[i];
        if (radius == 0)
            continue;
        double step = best_step(c->slopes[i], q->bends[i], -radius, radius);
        bound += step * (c->slopes[i] + step * q->bends[i]) + radius * c->coupling[i] / 2;
    }
    return bound;
}

static void note_middle(maximiser *m, const cell *c) {
    if (c->value <= m->peak.best)
        return;
    m->peak.best = c->value;
    memcpy(m->peak.point, c->middle, m->q.n * sizeof(double));
}

static void ascend(maximiser *m, const cell *from, int free_count) {
    cell c = copy_of(m, from, 1);
    for (int sweep = 0; sweep < ASCENT_SWEEPS; sweep++)
        for (int f = 0; f < free_count; f++) {
            int i = m->free[f];
            double step = best_step(c.slopes[i], m->q.bends[i], -1 - c.middle[i], 1 - c.middle[i]);
            if (step != 0)
                move(&m->q, &c, i, step, 0);
        }
    note_middle(m, &c);
}

static bool is_close_enough(const descent *d, double bound) {
    double best = d->m->peak.best;
    return bound <= d->goal || bound <= best + CLOSE_ENOUGH * (best - d->goal);
}

/* A convex dimension has its maximum on a face, and a concave one is halved. */
static double branch(descent *d, const cell *c, int depth) {
    const quadratic *q = &d->m->q;
    double bound = cell_bound(q, c);
    note_middle(d->m, c);
    int chosen = -1;
    double most = 0;
    for (int i = 0; i < q->n; i++)
        if (c->radii[i] * c->coupling[i] > most) {
            most = c->radii[i] * c->coupling[i];
            chosen = i;
        }
    if (chosen < 0 || depth == DEEPEST || d->cells >= MOST_CELLS || is_close_enough(d, bound))
        return bound;
    double radius = q->bends[chosen] < 0 ? c->radii[chosen] / 2 : 0;
    double step = copysign(c->radii[chosen] - radius, c->slopes[chosen]);
    double highest = -INFINITY;
    for (int side = 1; side >= -1; side -= 2) {
        cell part = copy_of(d->m, c, depth + 1);
        d->cells++;
        move(q, &part, chosen, side * step, radius);
        fix_monotone(q, &part, NULL);
        highest = larger(highest, branch(d, &part, depth + 1));
    }
    return smaller(bound, highest);
}

static cell whole_cube(maximiser *m) {
    const quadratic *q = &m->q;
    cell c = cell_at(m, 0);
    c.value = q->constant;
    for (int i = 0; i < q->n; i++) {
        c.slopes[i] = q->slopes[i];
        c.radii[i] = 1;
        c.middle[i] = 0;
        c.coupling[i] = 0;
        m->peak.pulls[i] = 0;
    }
    for (int i = 0; i < q->n; i++)
        for (int j = 0; j < q->n; j++)
            c.coupling[j] += fabs(q->cross[i * q->n + j]);
    return c;
}

double maximiser_run(maximiser *m, double goal, bool thorough) {
    const quadratic *q = &m->q;
    quadratic_peak *peak = &m->peak;
    /* A cell is at most n + DEEPEST moves from the cube. Each rounds a few times, by no more than
     * the size, and so does a face that rounding made to look monotone. */
    double rounding = 64 * ROUNDING * (q->n + DEEPEST) * q->size + UNDERFLOW_PAD;
    descent d = {m, goal - q->remainder - 2 * rounding, 0};
    cell c = whole_cube(m);
    fix_monotone(q, &c, peak->pulls);
    int free_count = 0;
    for (int i = 0; i < q->n; i++) {
        peak->pulls[i] = copysign(larger(fabs(peak->pulls[i]) - rounding, 0), peak->pulls[i]);
        peak->doubts[i] = c.radii[i] * larger(c.coupling[i], 0);
        if (c.radii[i] > 0)
            m->free[free_count++] = i;
    }
    double bound = cell_bound(q, &c);
    double work = 4.0 * q->n * q->n;
    peak->best = -INFINITY;
    note_middle(m, &c);
    if (thorough && bound > d.goal) {
        ascend(m, &c, free_count);
        if (free_count <= MOST_BRANCHED) {
            bound = branch(&d, &c, 0);
        } else if (!is_close_enough(&d, bound)) {
            subquadratic part = {q, c.slopes, m->free, free_count};
            bound = smaller(bound, c.value + shor_bound(part, m->shor, &work));
        }
    }
    peak->bound = sum_up(sum_up(bound, rounding), q->remainder);
    return work + 20.0 * d.cells * q->n;
}

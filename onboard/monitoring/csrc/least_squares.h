/* The one inference: which disturbances, and which start, explain what was measured?
 *
 * They are v, in their sets' unit coordinates. The Levenberg-Marquardt method drives the model's
 * misses, and v's excess over each face of its sets, to zero. step_fit.h and flight_fit.c say what
 * the misses are. `uaro export --target c` copies this file. */
#ifndef UARO_LEAST_SQUARES_H
#define UARO_LEAST_SQUARES_H

#include "sets.h"

/* A damping in proportion to the residual keeps the convergence quadratic where many v fit (Fan
 * and Yuan, 2005). The least one is rounding. */
#define DAMPING 1e-4
#define LEAST_DAMPING 1e-12
#define STALLED 0.995 /* of the last iteration's squares */
enum { PATIENCE = 4, HALVINGS = 14 };

typedef struct {
    /* Of a half-width: the sets are taken this much wider, so that a flight at their corners has
     * more than one explanation, and a fit may miss by as much again. */
    double forgiven;
    double enough; /* of that: a fit need come no nearer */
    double probe;  /* the move in v over which a slope is taken, where there is no derivative */
    int iterations;
    const double *exact;    /* for each state, a miss that is only rounding */
    const double *widening; /* of the start's coordinates, then a disturbance's; null for no sets */
} fit_settings;

/* v is `steps` disturbances, and then the start unless that is known. A miss reads at most two
 * neighbouring steps and the start, so the normal matrix is a band with full rows below it. */
typedef struct fit fit;
struct fit {
    const fit_settings *settings;
    void *evidence;
    void (*find_misses)(fit *f, const double *v);
    void (*add_misses)(fit *f, const double *v); /* with `add_square`, after they were found */
    void (*solve)(fit *f); /* replaces `move` with the normal matrix's inverse times that */
    const convex_set *disturbances;
    const convex_set *start;
    const double *step_widening;
    int steps;
    int size; /* of v */
    int miss_count;
    double *misses;
    double *units; /* of each miss */
    double *normal;
    double *pull; /* the normal equations' right side */
    double *move;
    double *trial;
};

typedef struct {
    double squares;
    double largest;
    double slope; /* of half the squares, along the move */
    double bend;  /* and its own slope */
} misfit;

/* The entries of a gradient that are not zero, in the order of v. */
typedef struct {
    int count;
    const double *values;
    int first;
    const int *places; /* null if they follow each other from `first` */
} sparse_row;

static inline int normal_entries(int steps, int nw, int size) {
    return steps * nw * 2 * nw + (size - steps * nw) * size;
}

/* Row i of the lower triangle, which may be indexed from the step before its own up to i. */
static inline double *normal_row(const fit *f, int i) {
    int nw = f->disturbances->size;
    int banded = f->steps * nw;
    if (i >= banded)
        return f->normal + banded * 2 * nw + (i - banded) * f->size;
    return f->normal + i * 2 * nw - (i < nw ? 0 : (i / nw - 1) * nw);
}

static inline int place_in(sparse_row gradient, int entry) {
    return gradient.places ? gradient.places[entry] : gradient.first + entry;
}

static inline void add_square(fit *f, sparse_row gradient, double value, double unit) {
    for (int a = 0; a < gradient.count; a++) {
        double *row = normal_row(f, place_in(gradient, a));
        double factor = gradient.values[a] / (unit * unit);
        f->pull[place_in(gradient, a)] -= factor * value;
        for (int b = 0; b <= a; b++)
            row[place_in(gradient, b)] += factor * gradient.values[b];
    }
}

/* A face that v is beyond by `excess`, whose normal has `count` entries from `first` on. */
static inline void add_face(fit *f, int first, int count, const double *normal, double excess,
                            bool linearise, misfit *sum) {
    double along = dot(normal, f->move + first, count);
    sum->squares += excess * excess;
    sum->largest = larger(sum->largest, excess);
    sum->slope += excess * along;
    sum->bend += along * along;
    if (linearise)
        add_square(f, (sparse_row){count, normal, first, NULL}, excess, 1);
}

static inline void add_faces(fit *f, const unit_shape *part, const double *widening, int first,
                             const double *v, bool linearise, misfit *sum) {
    double limit = widening[0] + f->settings->forgiven;
    for (int i = 0; part->kind == CUBE && i < part->size; i++) {
        double side = v[first + i] < 0 ? -1 : 1;
        double excess = side * v[first + i] - widening[i] - f->settings->forgiven;
        if (excess > 0)
            add_face(f, first + i, 1, &side, excess, linearise, sum);
    }
    for (int i = 0; i < part->face_count; i++) {
        const double *face = part->faces + i * part->size;
        double excess = dot(face, v + first, part->size) - limit;
        if (excess > 0)
            add_face(f, first, part->size, face, excess, linearise, sum);
    }
    double length = part->kind == BALL ? sqrt(dot(v + first, v + first, part->size)) : 0;
    if (length > limit) {
        double outward[ROOM_FOR(part->size)];
        for (int i = 0; i < part->size; i++)
            outward[i] = v[first + i] / length;
        add_face(f, first, part->size, outward, length - limit, linearise, sum);
    }
}

static inline const convex_set *set_of_block(const fit *f, int b) {
    return b < f->steps ? f->disturbances : f->start;
}

/* How far v is outside its sets. With `linearise`, that joins the normal equations. */
static inline misfit outside(fit *f, const double *v, bool linearise) {
    misfit sum = {0, 0, 0, 0};
    int nw = f->disturbances->size;
    for (int b = 0; f->settings->widening && b * nw < f->size && b <= f->steps; b++) {
        const convex_set *set = set_of_block(f, b);
        const double *widening = b < f->steps ? f->step_widening : f->settings->widening;
        for (const unit_shape *part = set->parts; part < set->parts + set->part_count; part++)
            add_faces(f, part, widening + part->first, b * nw + part->first, v, linearise, &sum);
    }
    return sum;
}

/* At the v whose misses were found last. */
static inline misfit total(fit *f, const double *v) {
    misfit sum = outside(f, v, false);
    for (int i = 0; i < f->miss_count; i++) {
        double miss = f->misses[i] / f->units[i];
        sum.squares += miss * miss;
        sum.largest = larger(sum.largest, fabs(miss));
    }
    return isfinite(sum.squares) ? sum : (misfit){HUGE_VAL, HUGE_VAL, 0, 0};
}

static inline void place_trial(fit *f, const double *v, double share) {
    copy(f->trial, v, f->size);
    add_scaled(f->trial, share, f->move, f->size);
}

/* An exact line search, with the misses taken as linear. It ends just past the faces that stop the
 * move, so the next one knows them. Halving would end short of them, again and again. */
static inline double best_share(fit *f, const double *v) {
    misfit known = outside(f, v, false);
    double gain = dot(f->pull, f->move, f->size);
    double low = 0;
    double high = 1;
    for (int halving = 0; halving < HALVINGS; halving++) {
        double share = (low + high) / 2;
        place_trial(f, v, share);
        double unforeseen = outside(f, f->trial, false).slope - known.slope - share * known.bend;
        if (unforeseen < (1 - share) * gain)
            low = share;
        else
            high = share;
    }
    return high;
}

/* A model may be undefined outside its sets. Then the trial is brought back into them. */
static inline misfit try_share(fit *f, const double *v, double share) {
    int nw = f->disturbances->size;
    place_trial(f, v, share);
    f->find_misses(f, f->trial);
    misfit found = total(f, f->trial);
    if (isfinite(found.squares))
        return found;
    for (int b = 0; b * nw < f->size && b <= f->steps; b++)
        set_project(set_of_block(f, b), f->trial + b * nw);
    f->find_misses(f, f->trial);
    return total(f, f->trial);
}

/* One damped step, shortened until it gains. Returns whether it did. */
static inline bool descend(fit *f, double *v, misfit *now) {
    for (int i = 0; i < f->size; i++)
        normal_row(f, i)[i] += DAMPING * sqrt(now->squares) + LEAST_DAMPING;
    copy(f->move, f->pull, f->size);
    f->solve(f);
    double share = all_finite(f->move, f->size) ? best_share(f, v) : 0;
    for (int halving = 0; halving < HALVINGS && share > 0; halving++) {
        misfit next = try_share(f, v, share);
        if (next.squares < now->squares) {
            copy(v, f->trial, f->size);
            *now = next;
            return true;
        }
        share /= 2;
    }
    f->find_misses(f, v);
    return false;
}

static inline void linearise_fit(fit *f, const double *v) {
    clear(f->normal, normal_entries(f->steps, f->disturbances->size, f->size));
    clear(f->pull, f->size);
    clear(f->move, f->size);
    f->add_misses(f, v);
    outside(f, v, true);
}

/* Move v to a local minimum, with its misses found. Returns the largest miss or excess, as a
 * multiple of what is forgiven. */
static inline double least_squares(fit *f, double *v) {
    const fit_settings *settings = f->settings;
    f->find_misses(f, v);
    linearise_fit(f, v);
    misfit now = total(f, v);
    int stalls = 0;
    for (int iteration = 0; iteration < settings->iterations && stalls < PATIENCE; iteration++) {
        double before = now.squares;
        if (now.largest <= settings->enough * settings->forgiven || isinf(before))
            break;
        if (iteration > 0)
            linearise_fit(f, v);
        if (!descend(f, v, &now))
            break;
        stalls = now.squares > STALLED * before ? stalls + 1 : 0;
    }
    return now.largest / settings->forgiven;
}

#endif

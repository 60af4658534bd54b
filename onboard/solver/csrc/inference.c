#include "inference.h"

#include "model.h"
#include "vectors.h"

enum { ITERATIONS = 12, ROUGH_ITERATIONS = 36, ROUNDS_PER_ENTRY = 4 };
#define PROBE 1e-6
#define LONGEST_MOVE 1e3
#define SHORTEST_MOVE 1e-9
#define STALLED (1 - 1e-6) /* of the last miss */
#define RIDGE 1e-12        /* of the normal matrix's trace, for a w that the states do not reveal */
#define TINY 1e-200

static void flow(const problem *p, const uaro_step *step, const double *w, double *next) {
    double h = step->seconds / p->flow_substeps;
    double before[MAX_SIZE];
    const double *arguments[] = {before, step->u, w, &h};
    copy(next, step->x, p->nx);
    for (int substep = 0; substep < p->flow_substeps; substep++) {
        copy(before, next, p->nx);
        uaro_model.flow(arguments, &next, NULL, NULL, 0);
    }
}

void respond(const problem *p, const uaro_step *step, const double *w, double *next) {
    if (!isnan(step->seconds)) {
        flow(p, step, w, next);
        return;
    }
    copy(next, step->end, p->nx);
    if (any_next_state(p, step->k, (step_point){step->x, step->u, w}, next))
        return;
    for (int i = 0; i < p->nx; i++)
        next[i] = NAN;
}

/* The step's end less the response to v, which may be outside W. Returns its weighted square. */
static double miss(const problem *p, const uaro_step *step, const uaro_fit *fit, const double *v,
                   double *residual) {
    double w[MAX_SIZE];
    for (int i = 0; i < p->nw; i++)
        w[i] = p->disturbances.centre[i] + dot(p->disturbances.axes + i * p->nw, v, p->nw);
    respond(p, step, w, residual);
    double sum = 0;
    for (int i = 0; i < p->nx; i++) {
        residual[i] = step->end[i] - residual[i];
        sum += pow(residual[i] / fit->tolerance[i], 2);
    }
    return isnan(sum) ? INFINITY : sum;
}

/* Gaussian elimination, for a positive definite matrix. The solution replaces `right`. */
static void solve_in_place(int size, double matrix[][MAX_SIZE], double *right) {
    for (int i = 0; i < size; i++) {
        for (int below = i + 1; below < size; below++) {
            double factor = matrix[below][i] / matrix[i][i];
            add_scaled(matrix[below], -factor, matrix[i], size);
            right[below] -= factor * right[i];
        }
    }
    for (int i = size - 1; i >= 0; i--)
        right[i] = (right[i] - dot(matrix[i] + i + 1, right + i + 1, size - i - 1)) / matrix[i][i];
}

/* The least-squares move, with its pinned entries as `move` has them. */
static void solve_pinned(int size, double matrix[][MAX_SIZE], const double *right,
                         const bool *pinned, const double *move, double *target) {
    double work[MAX_SIZE][MAX_SIZE];
    for (int i = 0; i < size; i++) {
        for (int m = 0; m < size; m++)
            work[i][m] = pinned[i] ? i == m : matrix[i][m];
        target[i] = pinned[i] ? move[i] : right[i];
    }
    solve_in_place(size, work, target);
}

/* Move toward `target` up to the first face of the unit box. Returns that entry, or -1. */
static int advance_to_face(int size, const double *v, const double *target, double *move) {
    int face = -1;
    double share = 1;
    for (int i = 0; i < size; i++) {
        double end = v[i] + target[i];
        double room = (copysign(1, end) - v[i] - move[i]) / (target[i] - move[i]);
        if (fabs(end) > 1 + SHORTEST_MOVE && room < share) {
            face = i;
            share = larger(room, 0);
        }
    }
    for (int i = 0; i < size; i++)
        move[i] += share * (target[i] - move[i]);
    return face;
}

/* `solve_in_place` with v + the solution inside the unit box, which holds W: an active-set method.
 * Where two disturbances have nearly the same effect, the free solution lies far outside, and
 * neither its projection nor its largest entry shows which face the answer is on. */
static void solve_in_box(int size, double matrix[][MAX_SIZE], double *right, const double *v) {
    double move[MAX_SIZE] = {0};
    double target[MAX_SIZE];
    bool pinned[MAX_SIZE] = {false};
    for (int round = 0; round < ROUNDS_PER_ENTRY * size; round++) {
        solve_pinned(size, matrix, right, pinned, move, target);
        int changed = advance_to_face(size, v, target, move);
        for (int i = 0; i < size && changed < 0; i++) {
            double pull = right[i] - dot(matrix[i], move, size);
            if (pinned[i] && pull * (v[i] + move[i]) < 0)
                changed = i;
        }
        if (changed < 0)
            break;
        pinned[changed] = !pinned[changed];
    }
    copy(right, move, size);
}

static bool gauss_newton_move(const problem *p, const uaro_step *step, const uaro_fit *fit,
                              double *v, const double *residual) {
    double slopes[MAX_SIZE][MAX_SIZE];
    double normal[MAX_SIZE][MAX_SIZE];
    double move[MAX_SIZE] = {0};
    double trace = 0;
    for (int i = 0; i < p->nw; i++) {
        double probed[MAX_SIZE];
        double probe = v[i] > 0 ? -PROBE : PROBE; /* inward: the model may be undefined outside W */
        copy(probed, v, p->nw);
        probed[i] += probe;
        miss(p, step, fit, probed, slopes[i]);
        for (int m = 0; m < p->nx; m++) {
            slopes[i][m] = (residual[m] - slopes[i][m]) / probe / fit->tolerance[m];
            move[i] += slopes[i][m] * residual[m] / fit->tolerance[m];
        }
        trace += dot(slopes[i], slopes[i], p->nx);
    }
    for (int i = 0; i < p->nw; i++)
        for (int m = 0; m < p->nw; m++)
            normal[i][m] = dot(slopes[i], slopes[m], p->nx) + (i == m) * (RIDGE * trace + TINY);
    if (fit->inside)
        solve_in_box(p->nw, normal, move, v);
    else
        solve_in_place(p->nw, normal, move);
    if (!all_finite(move, p->nw))
        return false;
    for (int i = 0; i < p->nw; i++)
        v[i] += clamp(move[i], -LONGEST_MOVE, LONGEST_MOVE);
    if (fit->inside)
        set_project(&p->disturbances, v);
    return true;
}

static bool is_explained(const problem *p, const uaro_fit *fit, const double *residual) {
    for (int i = 0; i < p->nx; i++)
        if (fabs(residual[i]) > fit->enough[i])
            return false;
    return true;
}

/* Returns whether the trial is still apart from the best. */
static bool halve(const problem *p, double *trial, const double *best) {
    double apart = 0;
    for (int i = 0; i < p->nw; i++) {
        trial[i] = (trial[i] + best[i]) / 2;
        apart = larger(apart, fabs(trial[i] - best[i]));
    }
    return apart >= SHORTEST_MOVE;
}

void infer(const problem *p, const uaro_step *step, const uaro_fit *fit, double *v,
           double *residual) {
    double trial[MAX_SIZE];
    double left[MAX_SIZE];
    double least = INFINITY;
    copy(trial, v, p->nw);
    for (int i = 0; i < p->nx; i++)
        residual[i] = INFINITY;
    for (int iteration = 0; iteration < (p->rough ? ROUGH_ITERATIONS : ITERATIONS); iteration++) {
        double missed = miss(p, step, fit, trial, left);
        if (!(missed < least)) {
            if (!halve(p, trial, v))
                return;
            continue;
        }
        bool stalled = missed > STALLED * least;
        least = missed;
        copy(v, trial, p->nw);
        copy(residual, left, p->nx);
        if (stalled || is_explained(p, fit, left) || !gauss_newton_move(p, step, fit, trial, left))
            return;
    }
}

#include "dynamics.h"

#include "model.h"
#include "vectors.h"

enum { CALL_WORK = 50, USUAL_NEWTON_ITERATIONS = 4 };

static const transition *transition_at(const problem *p, int k) {
    return p->transitions + p->schedule[k];
}

/* Newton's method, without leaving the box of states. */
static bool find_root(const problem *p, int k, step_point at, double *next) {
    const transition *t = transition_at(p, k);
    double point[MAX_SIZE];
    const double *arguments[] = {at.x, at.u, at.w, point, p->step_rounding};
    for (int iteration = 0; iteration < p->newton_iterations; iteration++) {
        bool moved = iteration == 0;
        for (int i = 0; i < p->nx; i++) {
            double inside = clamp(next[i], t->lower[i], t->upper[i]);
            moved = moved || inside != point[i];
            point[i] = inside;
        }
        if (!moved)
            return false;
        uaro_model.steps[p->schedule[k]](arguments, &next, NULL, NULL, 0);
        if (!all_finite(next, p->nx))
            return false;
        bool settled = true;
        for (int i = 0; i < p->nx && settled; i++)
            settled = fabs(next[i] - point[i]) <= t->tolerance[i];
        if (settled)
            return true;
    }
    return false;
}

bool next_state(const problem *p, int k, step_point at, double *next) {
    if (transition_at(p, k)->implicit)
        return find_root(p, k, at, next);
    const double *arguments[] = {at.x, at.u, at.w, at.x, p->step_rounding};
    uaro_model.steps[p->schedule[k]](arguments, &next, NULL, NULL, 0);
    return all_finite(next, p->nx);
}

bool any_next_state(const problem *p, int k, step_point at, double *next) {
    const transition *t = transition_at(p, k);
    bool found = next_state(p, k, at, next);
    for (int seed = 0; t->implicit && !found && seed < p->scan.seed_count; seed++) {
        copy(next, t->seeds + seed * p->nx, p->nx);
        found = find_root(p, k, at, next);
    }
    return found;
}

void step_adjoint(const problem *p, int k, step_point at, const double *next, const double *weight,
                  double *gradient) {
    const double *arguments[] = {at.x, at.u, at.w, next, p->step_rounding, weight};
    double *results[] = {gradient, gradient + p->nx, gradient + p->nx + p->nu};
    uaro_model.step_adjoints[p->schedule[k]](arguments, results, NULL, NULL, 0);
    zero_non_finite(gradient, p->nx + p->nu + p->nw);
}

double step_work(const problem *p) {
    return (CALL_WORK + uaro_model.step_operations) * (p->implicit ? USUAL_NEWTON_ITERATIONS : 1);
}

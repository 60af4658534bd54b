/* What the planner calls, through uaro/worst_case/closed_loop.py. */
#include <stdlib.h>

#include "cases.h"
#include "search.h"
#include "steering.h"

#define EXPORTED __attribute__((visibility("default")))

enum { MOST_PEAKS = 3000, GRID_VALUES = 1 << 24 };

typedef struct {
    arena memory;
    searcher searcher;
} workspace;

EXPORTED void uaro_loop_destroy(workspace *w) {
    arena_free(&w->memory);
    free(w);
}

EXPORTED workspace *uaro_loop_create(const int *integers, const double *reals,
                                     int spare_scenarios) {
    workspace *w = calloc(1, sizeof *w);
    search_capacity capacity = {spare_scenarios, MOST_PEAKS, GRID_VALUES};
    if (w && !searcher_init(&w->searcher, &w->memory, integers, reals, capacity)) {
        uaro_loop_destroy(w);
        return NULL;
    }
    return w;
}

/* `typical` is a path whose values are finite in every function, and which starts at x0. */
EXPORTED void uaro_loop_open(workspace *w, int depth, const double *typical) {
    meter_start(&w->searcher.loop.meter, INFINITY, 0);
    loop_open(&w->searcher.loop, 0, depth, typical, false);
}

/* All but `nodes` must outlive the calls that use them. */
EXPORTED void uaro_loop_set_policy(workspace *w, const double *nodes, const double *gains,
                                   const double *reference, const double *rounding,
                                   const double *step_rounding, int saturates) {
    problem *p = &w->searcher.problem;
    policy *law = &w->searcher.loop.policy;
    copy(law->nodes, nodes, law->level[p->N] * p->nu);
    law->gains = gains;
    law->reference = reference;
    law->saturates = saturates;
    w->searcher.loop.rounding = rounding;
    p->step_rounding = step_rounding;
}

/* Each scenario's rows, and its path unless `paths` is null. */
EXPORTED void uaro_loop_fly(workspace *w, int count, const double *scenarios, double *rows,
                            double *paths) {
    closed_loop *loop = &w->searcher.loop;
    const problem *p = loop->problem;
    for (size_t index = 0; index < (size_t)count; index++) {
        loop_load(loop, scenarios + index * (size_t)p->scenario_size);
        follow_costates(loop, 0);
        loop_roll(loop, 0, p->N);
        copy(rows + index * (size_t)p->rows, loop->rows, p->rows);
        if (paths)
            copy(paths + index * (size_t)path_size(p), loop->path.xs, path_size(p));
    }
}

/* For each case: its gradients in the inputs and in ξ, its nodes' shares and its states. */
EXPORTED void uaro_loop_slopes(workspace *w, int count, const int *scenario_of, const int *row_of,
                               double *scenarios, double *on_inputs, double *on_xi, double *shares,
                               double *states) {
    case_list cases = {count, scenario_of, row_of, scenarios};
    adjoint *a = &w->searcher.adjoint;
    const problem *p = &w->searcher.problem;
    int nodes = a->loop->policy.level[p->N];
    for (int i = 0; i < count; i++) {
        cases_differentiate(a, &cases, i, true);
        copy(on_inputs + (size_t)i * (size_t)(p->N * p->nu), a->on.us, p->N * p->nu);
        copy(on_xi + (size_t)i * (size_t)p->dimension, a->on_xi, p->dimension);
        copy(shares + (size_t)i * (size_t)nodes, a->loop->shares, nodes);
        copy(states + (size_t)i * (size_t)state_count(p), a->loop->path.xs, state_count(p));
    }
}

/* For each run of cases, the Hessian of their weighted sum in offsets on the inputs. */
EXPORTED void uaro_loop_hessians(workspace *w, int count, const int *scenario_of, const int *row_of,
                                 double *scenarios, const double *weights, double *hessians) {
    case_list cases = {count, scenario_of, row_of, scenarios};
    searcher *s = &w->searcher;
    int size = s->problem.N * s->problem.nu;
    for (int first = 0; first < count; first = cases_run_end(&cases, first)) {
        loop_load(&s->loop, cases_scenario(&s->problem, &cases, first));
        follow_costates(&s->loop, 0);
        for (int i = first; i < cases_run_end(&cases, first); i++)
            s->adjoint.weights[row_of[i]] += weights[i];
        hessian_in_inputs(&s->curvature, size, hessians);
        hessians += size * size;
    }
}

/* Search from `count` scenarios, and replace them with the pool's. Returns how many those are, or
 * -1 if the deadline came first. */
EXPORTED int uaro_loop_search(workspace *w, int count, double *scenarios, double *table,
                              double *nonlinearity, double work, double deadline_s, int seed,
                              int thorough) {
    searcher *s = &w->searcher;
    meter_start(&s->loop.meter, deadline_s, (uint64_t)seed);
    pool_open(&s->pool, scenarios, count);
    search(s, (effort){work, thorough, .inputs = !s->loop.policy.saturates});
    bool late = meter_is_late(&s->loop.meter);
    meter_start(&s->loop.meter, INFINITY, 0);
    copy(scenarios, s->pool.scenarios, s->pool.count * s->problem.scenario_size);
    copy(table, s->pool.table, s->pool.count * s->problem.rows);
    for (int row = 0; row < s->problem.rows; row++)
        nonlinearity[row] = row_reserve(s, row, 1);
    return late ? -1 : s->pool.count;
}

/* What the planner calls, through uaro/worst_case/closed_loop.py. */
#include <stdlib.h>

#include "cases.h"
#include "search.h"
#include "steering.h"
#include "trust_region.h"

#define PLANNING_API __attribute__((visibility("default")))

typedef struct {
    arena memory;
    searcher searcher;
} workspace;

/* Its arrays must outlive the calls that use them. */
typedef struct {
    const double *nodes;
    const double *gains;
    const double *reference;
    const double *rounding; /* of the outputs' kinks; null for none */
    const double *step_rounding;
    bool saturates;
} flown_policy;

PLANNING_API void uaro_loop_destroy(workspace *w) {
    arena_free(&w->memory);
    free(w);
}

/* For policies that branch for `depth` steps. `typical` is a path whose values are finite in every
 * function, and which starts at x0. NULL without memory. */
PLANNING_API workspace *uaro_loop_create(const problem *described, const search_capacity *capacity,
                                         int depth, const double *typical) {
    workspace *w = calloc(1, sizeof *w);
    if (!w)
        return NULL;
    if (!searcher_init(&w->searcher, &w->memory, described, *capacity)) {
        uaro_loop_destroy(w);
        return NULL;
    }
    meter_start(&w->searcher.loop.meter, INFINITY, 0);
    search_open(&w->searcher, 0, depth, typical, false);
    return w;
}

PLANNING_API void uaro_loop_set_policy(workspace *w, const flown_policy *flown) {
    problem *p = &w->searcher.problem;
    policy *law = &w->searcher.loop.policy;
    copy(law->nodes, flown->nodes, law->level[p->N] * p->nu);
    law->gains = flown->gains;
    law->reference = flown->reference;
    law->saturates = flown->saturates;
    w->searcher.loop.rounding = flown->rounding;
    p->step_rounding = flown->step_rounding;
}

/* Each scenario's rows, and its path unless `paths` is null. */
PLANNING_API void uaro_loop_fly(workspace *w, int count, const double *scenarios, double *rows,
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
PLANNING_API void uaro_loop_slopes(workspace *w, const case_list *cases, double *on_inputs,
                                   double *on_xi, double *shares, double *states) {
    adjoint *a = &w->searcher.adjoint;
    const problem *p = &w->searcher.problem;
    int nodes = a->loop->policy.level[p->N];
    for (int i = 0; i < cases->count; i++) {
        cases_differentiate(a, cases, i, true);
        copy(on_inputs + (size_t)i * (size_t)(p->N * p->nu), a->on.us, p->N * p->nu);
        copy(on_xi + (size_t)i * (size_t)p->dimension, a->on_xi, p->dimension);
        copy(shares + (size_t)i * (size_t)nodes, a->loop->shares, nodes);
        copy(states + (size_t)i * (size_t)state_count(p), a->loop->path.xs, state_count(p));
    }
}

/* For each run of cases, the Hessian of their weighted sum in offsets on the inputs. */
PLANNING_API void uaro_loop_hessians(workspace *w, const case_list *cases, const double *weights,
                                     double *hessians) {
    searcher *s = &w->searcher;
    int size = s->problem.N * s->problem.nu;
    for (int first = 0; first < cases->count; first = cases_run_end(cases, first)) {
        loop_load(&s->loop, cases_scenario(&s->problem, cases, first));
        follow_costates(&s->loop, 0);
        for (int i = first; i < cases_run_end(cases, first); i++)
            s->adjoint.weights[cases->row_of[i]] += weights[i];
        hessian_in_inputs(&s->curvature, size, hessians);
        hessians += size * size;
    }
}

/* Search from `count` scenarios, and replace them with the pool's. Returns how many those are, or
 * -1 if the deadline came first. */
PLANNING_API int uaro_loop_search(workspace *w, int count, double *scenarios, double *table,
                                  double *nonlinearity, double work, double deadline_s, int seed) {
    searcher *s = &w->searcher;
    meter_start(&s->loop.meter, deadline_s, (uint64_t)seed);
    pool_open(&s->pool, scenarios, count);
    search(s, (effort){work, .thorough = work > 0, .inputs = !s->loop.policy.saturates});
    bool late = meter_is_late(&s->loop.meter);
    meter_start(&s->loop.meter, INFINITY, 0);
    copy(scenarios, s->pool.scenarios, s->pool.count * s->problem.scenario_size);
    copy(table, s->pool.table, s->pool.count * s->problem.rows);
    for (int row = 0; row < s->problem.rows; row++)
        nonlinearity[row] = row_reserve(s, row, 1);
    return late ? -1 : s->pool.count;
}

PLANNING_API judgement uaro_judge_step(double kept, bool corrected) {
    return judge_step(kept, corrected);
}

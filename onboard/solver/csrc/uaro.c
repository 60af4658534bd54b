#include "uaro.h"

#include <stdlib.h>

#include "local_reduction.h"
#include "model.h"

static const search_capacity capacity = {
    .spare_scenarios = 600, .peaks = 96, .grid_values = 1 << 17};

struct workspace {
    arena memory;
    searcher searcher;
    reduction reduction;
};

workspace *uaro_create(const problem *described, const uaro_plan *plan) {
    workspace *w = calloc(1, sizeof *w);
    if (!w)
        return NULL;
    if (!searcher_init(&w->searcher, &w->memory, described, capacity) ||
        !reduction_init(&w->reduction, &w->searcher, &w->memory, plan)) {
        uaro_destroy(w);
        return NULL;
    }
    w->searcher.loop.policy.gains = plan->gains;
    w->searcher.loop.policy.reference = plan->reference;
    return w;
}

void uaro_destroy(workspace *w) {
    sqp_free(&w->reduction.sqp);
    staged_free(&w->reduction.staged);
    arena_free(&w->memory);
    free(w);
}

int uaro_solve(workspace *w, const uaro_question *question, const double *history, double *nodes,
               double *scenarios, uaro_answer *answer) {
    const problem *p = &w->searcher.problem;
    closed_loop *loop = &w->searcher.loop;
    pool *found = &w->searcher.pool;
    meter_start(&loop->meter, question->deadline_s, (uint64_t)question->k);
    search_open(&w->searcher, question->k, question->depth, history, true);
    int size = loop->policy.level[p->N] * p->nu;
    copy(loop->policy.nodes, nodes, size);
    loop->policy.saturates = true;
    pool_open(found, scenarios, question->scenarios);
    shape_of(&w->searcher)->prune(found, question->scenario_room);

    uaro_status status = local_reduction(&w->reduction, question, answer);
    if (meter_is_late(&loop->meter))
        return UARO_LATE;
    shape_of(&w->searcher)->prune(found, question->scenario_room);
    copy(nodes, loop->policy.nodes, size);
    copy(scenarios, found->scenarios, found->count * p->scenario_size);
    answer->scenarios = found->count;
    return (int)status;
}

void uaro_outputs(const double *xs, const double *us, const double *ws, double *outputs) {
    const double *arguments[] = {xs, us, ws, NULL};
    uaro_model.outputs(arguments, &outputs, NULL, NULL, 0);
}

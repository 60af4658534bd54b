#include "uaro.h"

#include <stdlib.h>

#include "explanation.h"
#include "inference.h"
#include "local_reduction.h"
#include "model.h"

enum { SPARE_SCENARIOS = 600, MOST_PEAKS = 96, GRID_VALUES = 1 << 17, OTHER_HILLS = 24 };
#define CARRIED_DISTANCE 0.05 /* in spreads: a scenario further from binding is not carried on */

struct workspace {
    arena memory;
    searcher searcher;
    reduction reduction;
};

static bool fill(workspace *w, const int *integers, const double *reals, const double *fixed) {
    search_capacity capacity = {SPARE_SCENARIOS, MOST_PEAKS, GRID_VALUES};
    if (!searcher_init(&w->searcher, &w->memory, integers, reals, capacity))
        return false;
    const problem *p = &w->searcher.problem;
    int gains = p->N * p->nu * p->nx;
    int references = p->N * p->nx;
    int count = gains + references + p->outputs + p->nu;
    double *own = arena_reals(&w->memory, (size_t)count);
    if (!own)
        return false;
    copy(own, fixed, count);
    w->searcher.loop.policy.gains = own;
    w->searcher.loop.policy.reference = own + gains;
    const double *scales = own + gains + references;
    return reduction_init(&w->reduction, &w->searcher, &w->memory, scales, scales + p->outputs);
}

workspace *uaro_create(const int *integers, const double *reals, const double *fixed) {
    workspace *w = calloc(1, sizeof *w);
    if (w && !fill(w, integers, reals, fixed)) {
        uaro_destroy(w);
        return NULL;
    }
    return w;
}

void uaro_destroy(workspace *w) {
    sqp_free(&w->reduction.sqp);
    arena_free(&w->memory);
    free(w);
}

/* A tube needs each row's worst and a few other hills, and no scenario for its inputs' limits. */
static void keep_useful_scenarios(pool *found, int room) {
    if (loop_has_few_dimensions(found->loop)) {
        pool_prune(found, found->open_count, room, CARRIED_DISTANCE);
        return;
    }
    int count = found->open_outputs / 2 + OTHER_HILLS;
    pool_prune(found, found->open_outputs, count < room ? count : room, CARRIED_DISTANCE);
}

int uaro_solve(workspace *w, const uaro_question *question, const double *history, double *nodes,
               double *scenarios, uaro_answer *answer) {
    const problem *p = &w->searcher.problem;
    closed_loop *loop = &w->searcher.loop;
    pool *found = &w->searcher.pool;
    meter_start(&loop->meter, question->deadline_s, (uint64_t)question->k);
    loop_open(loop, question->k, question->depth, history, true);
    int size = loop->policy.level[p->N] * p->nu;
    copy(loop->policy.nodes, nodes, size);
    loop->policy.saturates = true;
    pool_open(found, scenarios, question->scenarios);
    keep_useful_scenarios(found, question->scenario_room);

    uaro_status status = local_reduction(&w->reduction, question, answer);
    if (meter_is_late(&loop->meter))
        return UARO_LATE;
    keep_useful_scenarios(found, question->scenario_room);
    copy(nodes, loop->policy.nodes, size);
    copy(scenarios, found->scenarios, found->count * p->scenario_size);
    answer->scenarios = found->count;
    return (int)status;
}

void uaro_respond(const workspace *w, const uaro_step *step, int count, const double *ws,
                  double *ends) {
    const problem *p = &w->searcher.problem;
    for (int index = 0; index < count; index++)
        respond(p, step, ws + index * p->nw, ends + index * p->nx);
}

void uaro_infer(const workspace *w, const uaro_step *step, const uaro_fit *fit, double *v,
                double *residual) {
    infer(&w->searcher.problem, step, fit, v, residual);
}

double uaro_explain(const workspace *w, const uaro_evidence *evidence, double *xi, double *fitted,
                    double *scratch) {
    return explain(&w->searcher.problem, evidence, xi, fitted, scratch);
}

int uaro_scratch_size(const workspace *w) {
    return explanation_scratch_size(&w->searcher.problem);
}

void uaro_outputs(const double *xs, const double *us, const double *ws, double *outputs) {
    const double *arguments[] = {xs, us, ws, NULL};
    uaro_model.outputs(arguments, &outputs, NULL, NULL, 0);
}

#include "tie_break.h"

#define MATTERS 0.01 /* of the cost's scale, on average */

double equally_good(const acceptance *a) {
    return worst_cost(a) + a->plan->tolerances.back_off * a->plan->scales[COST];
}

static double cost_of(searcher *s, int scenario) {
    loop_load(&s->loop, pool_scenario(&s->pool, scenario));
    return loop_row(&s->loop, s->loop.policy.k, COST);
}

/* An input that leaves the worst case alone may still serve all the others. And one that matters
 * to them, either way, is for acados to move: a leap could land it in a poorer basin. */
static bool is_idle(searcher *s, double *entry, double given, const uaro_plan *plan) {
    double rest = *entry;
    double loss = 0;
    double change = 0;
    for (int scenario = 0; scenario < s->pool.count; scenario++) {
        *entry = given;
        double before = cost_of(s, scenario);
        *entry = rest;
        double rise = (cost_of(s, scenario) - before) / (plan->scales[COST] * s->pool.count);
        loss += rise;
        change += fabs(rise);
    }
    return loss <= plan->tolerances.back_off && change <= MATTERS;
}

/* A pool may lack the worst cases of the rows that were far from binding. */
static bool beats_after_search(searcher *s, const acceptance *a, rival tied) {
    shape_of(s)->search_quickly(s);
    return beats(a, tied);
}

bool draw_toward_rest(searcher *s, const acceptance *a, rival tied) {
    const double *rest = a->plan->rest;
    double *first = s->loop.policy.nodes;
    int costliest = s->pool.summaries[COST].leader;
    bool moved = false;
    bool evaluated = true;
    for (int i = 0; i < s->problem.nu; i++) {
        double before = first[i];
        if (fabs(before - rest[i]) <= a->plan->near_rest * s->problem.sizes.inputs[i])
            continue;
        first[i] = rest[i];
        /* Most inputs are there for the worst cost, which one rollout shows. */
        bool as_good = cost_of(s, costliest) < tied.cost && is_idle(s, &first[i], before, a->plan);
        if (as_good) {
            as_good = beats_on_pool(a, &s->pool, tied) && beats_after_search(s, a, tied);
            evaluated = as_good;
        }
        if (as_good)
            moved = true;
        else
            first[i] = before;
    }
    if (!evaluated)
        pool_evaluate(&s->pool);
    return moved;
}

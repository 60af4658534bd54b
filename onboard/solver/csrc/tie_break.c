#include "tie_break.h"

#define EQUALLY_GOOD 1e-5 /* of the cost's scale: no more than a bound's own back-off */
#define NEAR_REST 0.05    /* of an input's size; see uaro/resting.py */

double equally_good(const acceptance *a) {
    return worst_cost(a) + EQUALLY_GOOD * a->scales[COST];
}

/* Most inputs are there for the cost, which one rollout shows. */
static bool costs_more(searcher *s, int scenario, double cost) {
    loop_load(&s->loop, pool_scenario(&s->pool, scenario));
    return !(loop_row(&s->loop, s->loop.policy.k, COST) < cost);
}

/* A tube's pool lacks the worst cases of the rows that were far from binding. */
static bool beats_after_search(searcher *s, const acceptance *a, rival tied) {
    if (!loop_has_few_dimensions(&s->loop))
        search(s, (effort){0, .thorough = false, .inputs = false});
    return beats(a, tied);
}

bool draw_toward_rest(searcher *s, const acceptance *a, const double *rest, rival tied) {
    double *first = s->loop.policy.nodes;
    int costliest = s->pool.summaries[COST].leader;
    bool moved = false;
    bool evaluated = true;
    for (int i = 0; i < s->problem.nu; i++) {
        double before = first[i];
        if (fabs(before - rest[i]) <= NEAR_REST * s->problem.sizes.inputs[i])
            continue;
        first[i] = rest[i];
        bool as_good = !costs_more(s, costliest, tied.cost);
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

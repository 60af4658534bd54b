#include "tie_break.h"

#define EQUALLY_GOOD 1e-5 /* of the cost's scale: no more than a bound's own back-off */
#define MATTERS 0.01      /* of the cost's scale, on average */
#define NEAR_REST 0.05    /* of an input's size; see uaro/resting.py */

double equally_good(const acceptance *a) {
    return worst_cost(a) + EQUALLY_GOOD * a->scales[COST];
}

static double cost_of(searcher *s, int scenario) {
    loop_load(&s->loop, pool_scenario(&s->pool, scenario));
    return loop_row(&s->loop, s->loop.policy.k, COST);
}

/* An input that leaves the worst case alone may still serve all the others. And one that matters
 * to them, either way, is for acados to move: a leap could land it in a poorer basin. */
static bool is_idle(searcher *s, double *entry, double given, double scale) {
    double rest = *entry, loss = 0, change = 0;
    for (int scenario = 0; scenario < s->pool.count; scenario++) {
        *entry = given;
        double before = cost_of(s, scenario);
        *entry = rest;
        double rise = (cost_of(s, scenario) - before) / (scale * s->pool.count);
        loss += rise;
        change += fabs(rise);
    }
    return loss <= EQUALLY_GOOD && change <= MATTERS;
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
        /* Most inputs are there for the worst cost, which one rollout shows. */
        bool as_good =
            cost_of(s, costliest) < tied.cost && is_idle(s, &first[i], before, a->scales[COST]);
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

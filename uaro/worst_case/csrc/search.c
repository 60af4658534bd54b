#include "search.h"

#define MULTISTART_SHARE 0.9 /* of the work, spent by its end */

void search_open(searcher *s, int k, int depth, const double *history, bool measured) {
    loop_open(&s->loop, k, depth, history, measured);
    s->shape = s->loop.dimensions <= s->problem.few_dimensions ? &tree_search : &tube_search;
}

/* Each near row climbs from the best of a few random scenarios. */
static void climb_from_sample(searcher *s, double until) {
    const problem *p = &s->problem;
    for (int drawn = 0; drawn < SAMPLE; drawn++) {
        draw_scenario(&s->loop);
        loop_roll(&s->loop, s->loop.policy.k, p->N);
        bool worse = false;
        for (int i = 0; i < s->pool.open_outputs; i++)
            worse = worse || is_worse(s, s->pool.open_rows[i], s->loop.rows[s->pool.open_rows[i]]);
        for (int i = 0; i < s->near.count; i++) {
            double value = s->loop.rows[s->near.entries[i].row];
            if (drawn == 0 || value > s->winning[i]) {
                s->winning[i] = value;
                copy(s->winners + i * p->scenario_size, s->loop.scenario, p->scenario_size);
            }
        }
        if (worse)
            pool_add(&s->pool);
    }
    for (int i = 0; i < s->near.count && may_go_on(s, until); i++) {
        loop_load(&s->loop, s->winners + i * p->scenario_size);
        climb_and_keep(s, s->near.entries[i].row, FULL_CLIMB / 2, LEAP);
    }
}

static void multistart(searcher *s, double until, int samples) {
    rank_near_rows(s, NEAR);
    climb_from_sample(s, s->problem.rough ? INFINITY : until);
    for (int sample = 1; sample < samples && may_go_on(s, until); sample++)
        climb_from_sample(s, until);
}

static void vary_leaders(searcher *s, double until) {
    bool exhaustive = s->shape->exhaustive;
    rank_near_rows(s, NEAR);
    for (int i = 0; i < s->near.count && may_go_on(s, exhaustive ? INFINITY : until); i++) {
        int row = s->near.entries[i].row;
        load_leader(s, row);
        if (is_worse(s, row, coordinate_search(&s->climber, row, exhaustive)))
            climb_and_keep(s, row, FULL_CLIMB, LEAP);
    }
}

void search(searcher *s, effort e) {
    if (!isfinite(worst(s, COST)) || (!s->loop.dimensions && !s->problem.implicit))
        return;
    s->rows = e.inputs ? s->pool.open_count : s->pool.open_outputs;
    s->known_cost = worst(s, COST);
    double end = s->shape->climb_from_model(s, e);
    if (e.thorough || s->problem.rough)
        multistart(s, end - (1 - MULTISTART_SHARE) * e.work, s->shape->samples(s, e.work));
    if (e.thorough)
        vary_leaders(s, end);
    if (s->shape->note_nonlinearity)
        s->shape->note_nonlinearity(s);
}

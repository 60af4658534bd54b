#include "searcher.h"

bool searcher_init(searcher *s, arena *memory, const problem *described, search_capacity capacity) {
    problem *p = &s->problem;
    *p = *described;
    p->blocks = arena_take(memory, (size_t)p->N + 1, sizeof(block));
    if (memory->failed)
        return false;
    p->blocks[0] = (block){&p->start, 0, 0};
    for (int j = 0; j < p->N; j++)
        p->blocks[j + 1] = (block){&p->disturbances, p->nx + j * p->nw, j};
    s->loop = loop_create(p, memory);
    s->adjoint = adjoint_create(&s->loop, memory);
    s->curvature = curvature_create(&s->adjoint, memory);
    s->climber = climber_create(&s->adjoint, memory);
    s->pool = pool_create(&s->loop, memory, p->most_open + capacity.spare_scenarios);
    size_t values = (size_t)larger(p->most_open << p->few_dimensions, capacity.grid_values);
    s->grid = grid_create(&s->pool, &s->adjoint, memory, values, capacity.peaks);
    s->linear = linear_create(&s->pool, &s->adjoint, memory);
    s->quadratic = quadratic_create(&s->curvature, memory);
    s->near = ranking_create(memory, p->rows);
    s->winners = arena_reals(memory, (size_t)p->most_open * (size_t)p->scenario_size);
    s->winning = arena_reals(memory, (size_t)p->rows);
    return !memory->failed;
}

bool may_go_on(searcher *s, double until) {
    return s->loop.meter.work < until && !meter_is_late(&s->loop.meter);
}

bool is_worse(const searcher *s, int row, double value) {
    return value > worst(s, row) + SETTLED * s->problem.sizes.rows[row];
}

void load_leader(searcher *s, int row) {
    loop_load(&s->loop, pool_scenario(&s->pool, s->pool.summaries[row].leader));
}

void climb_and_keep(searcher *s, int row, int iterations, double first_move) {
    double value = climb(&s->climber, row, iterations, first_move);
    bool room = s->pool.count < s->pool.capacity / 2;
    double limit = row == COST ? s->known_cost : 0;
    bool binds = value > limit || pool_distance(&s->pool, row, value) < BINDING;
    if (is_worse(s, row, value) || (room && binds))
        pool_add(&s->pool);
}

void rank_near_rows(searcher *s, double distance) {
    ranking_restart(&s->near, s->rows);
    for (int i = 0; i < s->rows; i++) {
        int row = s->pool.open_rows[i];
        /* A rough row may look flat, and far from binding, until a scenario meets its peak. */
        double away = s->problem.rough ? 0 : pool_distance(&s->pool, row, worst(s, row));
        if (away < distance)
            ranking_offer(&s->near, away, row, 0);
    }
}

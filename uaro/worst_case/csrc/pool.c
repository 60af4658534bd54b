#include "pool.h"

#include "steering.h"

#define NEGLIGIBLE 1e-6     /* in unit coordinates, and in usual sizes of a state or a row */
#define KEPT_WHEN_FULL 0.75 /* of the pool */
#define LEADER_BONUS 0.5    /* in spreads: a row's worst scenario stays before others as near */

pool pool_create(closed_loop *loop, arena *memory, int capacity) {
    const problem *p = loop->problem;
    pool s = {.loop = loop, .capacity = capacity, .needed = ranking_create(memory, capacity)};
    s.scenarios = arena_reals(memory, (size_t)capacity * (size_t)p->scenario_size);
    s.table = arena_reals(memory, (size_t)capacity * (size_t)p->rows);
    s.summaries = arena_take(memory, (size_t)p->rows, sizeof(row_summary));
    s.open_rows = arena_integers(memory, (size_t)p->rows);
    s.places = arena_integers(memory, (size_t)capacity);
    return s;
}

static bool is_open(const closed_loop *loop, int row) {
    const problem *p = loop->problem;
    int step = row_step(p, row);
    if (row < p->outputs)
        return step > loop->policy.k || (loop->first_block == 0 && !loop->recalls);
    int i = (row - p->outputs) % p->nu;
    double limit = row < p->outputs + p->N * p->nu ? p->input_upper[i] : p->input_lower[i];
    return step >= loop->policy.k && isfinite(limit) && !input_is_averaged(p, step, i);
}

static void summarise(pool *s, int index) {
    const double *values = pool_rows(s, index);
    for (int i = 0; i < s->open_count; i++) {
        int row = s->open_rows[i];
        row_summary *summary = s->summaries + row;
        summary->least = smaller(summary->least, values[row]);
        if (values[row] > summary->worst) {
            summary->worst = values[row];
            summary->leader = index;
        }
    }
    s->loop->meter.work += 3 * s->open_count;
}

static void store(pool *s, int index) {
    const problem *p = s->loop->problem;
    copy(pool_scenario(s, index), s->loop->scenario, p->scenario_size);
    copy(pool_rows(s, index), s->loop->rows, p->rows);
    summarise(s, index);
}

void pool_forget(pool *s) {
    for (int row = 0; row < s->loop->problem->rows; row++) {
        s->summaries[row].worst = -INFINITY;
        s->summaries[row].least = INFINITY;
        s->summaries[row].leader = 0;
    }
}

void pool_evaluate_range(pool *s, int first, int end) {
    closed_loop *loop = s->loop;
    for (int index = first; index < end && !meter_is_late(&loop->meter); index++) {
        loop_load(loop, pool_scenario(s, index));
        follow_costates(loop, loop->policy.k);
        loop_roll(loop, loop->policy.k, loop->problem->N);
        store(s, index);
    }
}

void pool_evaluate(pool *s) {
    pool_forget(s);
    pool_evaluate_range(s, 0, s->count);
}

static bool is_same(const closed_loop *loop, const double *other) {
    const problem *p = loop->problem;
    const double *xi = other + XI_AT;
    for (int i = p->blocks[loop->first_block].first; i < p->dimension; i++)
        if (fabs(xi[i] - loop->xi[i]) > NEGLIGIBLE)
            return false;
    const double *guesses = xi + p->dimension;
    for (int i = (loop->policy.k + 1) * p->nx; p->implicit && i < state_count(p); i++)
        if (fabs(guesses[i] - loop->guesses[i]) > NEGLIGIBLE * p->sizes.states[i % p->nx])
            return false;
    return true;
}

void pool_add(pool *s) {
    closed_loop *loop = s->loop;
    const problem *p = loop->problem;
    if (p->implicit)
        loop_roll(loop, loop->policy.k, p->N);
    loop->meter.work += 4 * s->count;
    for (int index = 0; index < s->count; index++) {
        if (!is_same(loop, pool_scenario(s, index)))
            continue;
        if (loop->scenario[STEERING_AT] != NOT_STEERED)
            copy(pool_scenario(s, index), loop->scenario, p->scenario_size); /* newer costates */
        return;
    }
    loop_roll(loop, loop->policy.k, p->N);
    if (s->count == s->capacity)
        pool_prune(s, s->open_count, (int)(KEPT_WHEN_FULL * s->capacity), INFINITY);
    store(s, s->count);
    s->count++;
}

void pool_open(pool *s, const double *scenarios, int count) {
    closed_loop *loop = s->loop;
    const problem *p = loop->problem;
    s->open_count = 0;
    for (int row = 0; row < p->rows; row++) {
        s->summaries[row].nonlinearity = 0;
        s->summaries[row].place = s->open_count;
        if (is_open(loop, row))
            s->open_rows[s->open_count++] = row;
        if (row < p->outputs)
            s->open_outputs = s->open_count;
    }
    s->count = 0;
    pool_evaluate(s);
    loop_load_nominal(loop);
    pool_add(s);
    for (int index = 0; index < count && !meter_is_late(&loop->meter); index++) {
        loop_load(loop, scenarios + (size_t)index * (size_t)p->scenario_size);
        follow_costates(loop, loop->policy.k);
        pool_add(s);
    }
}

double pool_spread(const pool *s, int row) {
    double spread = (s->summaries[row].worst - s->summaries[row].least) / 2;
    return (isfinite(spread) ? spread : 0) + NEGLIGIBLE * s->loop->problem->sizes.rows[row];
}

double pool_distance(const pool *s, int row, double value) {
    double worst = s->summaries[row].worst;
    double limit = row == COST || worst > 0 ? worst : 0;
    return value == limit ? 0 : (limit - value) / pool_spread(s, row);
}

/* How near a scenario comes to binding, on a row that it leads or has a value of its own for. */
static double need(const pool *s, int rows, int index) {
    const double *values = pool_rows(s, index);
    double nearest = INFINITY;
    for (int i = 0; i < rows; i++) {
        int row = s->open_rows[i];
        bool leads = s->summaries[row].leader == index;
        if (!leads && !(s->summaries[row].worst - values[row] > SETTLED * pool_spread(s, row)))
            continue;
        double distance = pool_distance(s, row, values[row]);
        /* What decides the bound and the violation is the last to go. */
        if (leads && distance <= 0 && i < s->open_outputs)
            return row == COST ? -INFINITY : -1 - LEADER_BONUS;
        nearest = smaller(nearest, distance - (leads ? LEADER_BONUS : 0));
    }
    s->loop->meter.work += 6 * rows;
    return nearest;
}

void pool_prune(pool *s, int rows, int count, double distance) {
    const problem *p = s->loop->problem;
    ranking_restart(&s->needed, count);
    for (int index = 0; index < s->count; index++) {
        double key = index == 0 ? -INFINITY : need(s, rows, index);
        s->places[index] = -1;
        if (key <= distance)
            ranking_offer(&s->needed, key, COST, index);
    }
    for (int i = 0; i < s->needed.count; i++)
        s->places[s->needed.entries[i].item] = 0;
    int kept = 0;
    for (int index = 0; index < s->count; index++) {
        if (s->places[index] < 0)
            continue;
        if (kept < index) {
            copy(pool_scenario(s, kept), pool_scenario(s, index), p->scenario_size);
            copy(pool_rows(s, kept), pool_rows(s, index), p->rows);
        }
        s->places[index] = kept;
        kept++;
    }
    s->count = kept;
    /* A row's worst value stays known, even where its scenario had to go. */
    for (int i = 0; i < s->open_count; i++) {
        row_summary *summary = s->summaries + s->open_rows[i];
        summary->leader = s->places[summary->leader] < 0 ? 0 : s->places[summary->leader];
    }
}

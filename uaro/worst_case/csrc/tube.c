#include "tube.h"

tube tube_create(pool *s, adjoint *a, arena *memory) {
    const problem *p = s->loop->problem;
    tube t = {.pool = s, .adjoint = a};
    t.nominal = arena_reals(memory, (size_t)p->rows);
    t.reach = arena_reals(memory, (size_t)p->rows);
    t.sensitivities = arena_reals(memory, (size_t)p->rows * (size_t)p->dimension);
    return t;
}

static double *sensitivity(const tube *t, int row) {
    return t->sensitivities + (size_t)row * (size_t)t->pool->loop->problem->dimension;
}

/* Set the loop's ξ furthest along a gradient. Returns how far that is. */
static double support(closed_loop *loop, const double *gradient) {
    double reach = 0;
    for (int b = loop->first_block; b <= loop->problem->N; b++) {
        const block *part = loop->problem->blocks + b;
        reach += set_support(part->set, gradient + part->first, loop->xi + part->first);
    }
    loop->meter.work += 4 * loop->problem->dimension;
    return reach;
}

/* An input's lower limit mirrors its upper one, which comes before it. */
static void differentiate(tube *t, int row) {
    const problem *p = t->pool->loop->problem;
    int upper = row - p->N * p->nu;
    if (upper >= p->outputs && isfinite(t->nominal[upper])) {
        clear(sensitivity(t, row), p->dimension);
        add_scaled(sensitivity(t, row), -1, sensitivity(t, upper), p->dimension);
        return;
    }
    adjoint_of_row(t->adjoint, row);
    copy(sensitivity(t, row), t->adjoint->on_xi, p->dimension);
}

void tube_measure(tube *t) {
    closed_loop *loop = t->pool->loop;
    const problem *p = loop->problem;
    loop_load_nominal(loop);
    loop_roll(loop, loop->policy.k, p->N);
    linearise(t->adjoint, p->N);
    copy(t->nominal, loop->rows, p->rows);
    for (int i = 0; i < t->pool->open_count && !meter_is_late(&loop->meter); i++) {
        int row = t->pool->open_rows[i];
        differentiate(t, row);
        t->reach[row] = support(loop, sensitivity(t, row));
        row_summary *summary = t->pool->summaries + row;
        summary->least = smaller(summary->least, t->nominal[row] - t->reach[row]);
    }
}

void tube_load_corner(tube *t, int row) {
    loop_load_nominal(t->pool->loop);
    support(t->pool->loop, sensitivity(t, row));
}

void tube_note_excess(tube *t, int row, int index) {
    pool *s = t->pool;
    const problem *p = s->loop->problem;
    const double *xi = pool_scenario(s, index) + XI_AT;
    double linear = t->nominal[row] + long_dot(sensitivity(t, row), xi, p->dimension);
    double excess = fabs(pool_rows(s, index)[row] - linear);
    if (isfinite(excess))
        s->summaries[row].nonlinearity = larger(s->summaries[row].nonlinearity, excess);
    s->loop->meter.work += p->dimension;
}

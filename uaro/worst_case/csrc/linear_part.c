#include "linear_part.h"

enum { EXCESS_SAMPLES = 8 }; /* of the pool, beside the row's worst */

linear_part linear_create(pool *s, adjoint *a, arena *memory) {
    const problem *p = s->loop->problem;
    linear_part t = {.pool = s, .adjoint = a};
    t.nominal = arena_reals(memory, (size_t)p->rows);
    t.reach = arena_reals(memory, (size_t)p->rows);
    t.sensitivities = arena_reals(memory, (size_t)p->most_open * (size_t)p->dimension);
    return t;
}

static double *sensitivity(const linear_part *t, int row) {
    size_t place = (size_t)t->pool->summaries[row].place;
    return t->sensitivities + place * (size_t)t->pool->loop->problem->dimension;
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
static void differentiate(linear_part *t, int row) {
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

void linear_measure(linear_part *t) {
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

void linear_load_corner(linear_part *t, int row) {
    loop_load_nominal(t->pool->loop);
    support(t->pool->loop, sensitivity(t, row));
}

static double excess(const linear_part *t, int row, int index) {
    pool *s = t->pool;
    int size = s->loop->problem->dimension;
    const double *xi = pool_scenario(s, index) + XI_AT;
    double linear = t->nominal[row] + dot(sensitivity(t, row), xi, size);
    double beyond = fabs(pool_rows(s, index)[row] - linear);
    s->loop->meter.work += size;
    return isfinite(beyond) ? beyond : 0;
}

void linear_note_excess(linear_part *t, int row) {
    row_summary *summary = t->pool->summaries + row;
    summary->nonlinearity = excess(t, row, summary->leader);
    for (int sample = 1; sample <= EXCESS_SAMPLES; sample++) {
        int index = (t->pool->count - 1) * sample / EXCESS_SAMPLES;
        summary->nonlinearity = larger(summary->nonlinearity, excess(t, row, index));
    }
}

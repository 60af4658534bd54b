#include "case_choice.h"

case_choice choice_create(arena *memory, int most_cases) {
    return (case_choice){ranking_create(memory, most_cases), ranking_create(memory, most_cases),
                         ranking_create(memory, most_cases), .rounds = 0};
}

/* Whether a ranked scenario is the same as this one, as far as the row can tell. */
static bool is_repeated(const searcher *s, const ranking *ranked_so_far, int row, int index) {
    const problem *p = &s->problem;
    double value = pool_rows(&s->pool, index)[row];
    int first = XI_AT + p->blocks[s->loop.first_block].first;
    int count = XI_AT + p->nx + row_step(p, row) * p->nw - first;
    for (int i = 0; i < ranked_so_far->count; i++) {
        int other = ranked_so_far->entries[i].item;
        if (fabs(pool_rows(&s->pool, other)[row] - value) <= SETTLED * p->sizes.rows[row] &&
            !memcmp(pool_scenario(&s->pool, other) + first, pool_scenario(&s->pool, index) + first,
                    (size_t)count * sizeof(double)))
            return true;
    }
    return false;
}

/* A row whose cases all tie must not crowd out the others. So each place counts against a case. */
static void offer_row(case_choice *c, const searcher *s, int row, int most) {
    ranking_restart(&c->of_row, most);
    for (int index = 0; index < s->pool.count; index++) {
        double distance = pool_distance(&s->pool, row, pool_rows(&s->pool, index)[row]);
        if (isfinite(distance) && ranking_admits(&c->of_row, distance) &&
            !is_repeated(s, &c->of_row, row, index))
            ranking_offer(&c->of_row, distance, row, index);
    }
    for (int place = 0; place < c->of_row.count; place++) {
        ranked entry = c->of_row.entries[place];
        double priority =
            place ? (entry.key + BINDING) * place : BINDING * entry.key / (1 + entry.key);
        ranking_offer(&c->all, row == COST && !place ? -1 : priority, row, entry.item);
    }
}

static bool is_offered(const case_choice *c, int row, int index) {
    for (int i = 0; i < c->all.count; i++)
        if (c->all.entries[i].row == row && c->all.entries[i].item == index)
            return true;
    return false;
}

/* A solver has room for few cases, and the costliest may all stand on one hill. Steps would then
 * swing between two. So the last rounds' leaders stay, as the cuts of Kelley's method do. */
static void offer_cuts(case_choice *c, const searcher *s) {
    for (int i = 0; i < smaller(c->rounds, CUTS); i++) {
        int cut = c->cuts[i];
        bool left_behind = cut < s->pool.count &&
                           pool_distance(&s->pool, COST, pool_rows(&s->pool, cut)[COST]) > BINDING;
        if (left_behind && !is_offered(c, COST, cut))
            ranking_offer(&c->all, BINDING, COST, cut);
    }
    c->cuts[c->rounds++ % CUTS] = s->pool.summaries[COST].leader;
}

static void rank_cases(case_choice *c, const reduced_problem *r) {
    const searcher *s = r->searcher;
    const problem *p = &s->problem;
    const solve_shape *shape = shape_of(s);
    ranking_restart(&c->all, r->padded.cases);
    for (int i = 0; i < s->pool.open_count; i++) {
        int row = s->pool.open_rows[i];
        int most = shape->most_cases(s, row);
        if (most) {
            offer_row(c, s, row, (int)smaller(most, r->padded.cases / 2));
        } else if (!r->staged) {
            double distance = larger(0, -shape->level(s, row)) / p->sizes.rows[row];
            ranking_offer(&c->all, BINDING * distance, row, NOMINAL);
        }
    }
}

void choose_cases(case_choice *c, reduced_problem *r) {
    searcher *s = r->searcher;
    rank_cases(c, r);
    offer_cuts(c, s);
    ranking_restart(&c->by_scenario, c->all.count);
    for (int i = 0; i < c->all.count; i++) {
        ranked entry = c->all.entries[i];
        ranking_offer(&c->by_scenario, entry.item, entry.row, entry.item);
    }
    r->cases.count = c->by_scenario.count;
    for (int i = 0; i < r->cases.count; i++) {
        r->row_of[i] = c->by_scenario.entries[i].row;
        r->scenario_of[i] = c->by_scenario.entries[i].item;
    }
    s->loop.meter.work += 8.0 * s->pool.count * s->pool.open_count;
}

void set_offsets(reduced_problem *r, const double *margins) {
    const searcher *s = r->searcher;
    for (int i = 0; i < r->cases.count; i++) {
        int row = r->row_of[i];
        double offset = row == COST ? -s->pool.summaries[COST].worst : margins[row];
        if (is_tightened(r, i))
            offset += shape_of(s)->level(s, row) - pool_rows(&s->pool, NOMINAL)[row];
        r->offsets[i] = offset / s->problem.sizes.rows[row];
    }
}

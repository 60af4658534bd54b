/* The search in many dimensions, where a row's models are its linear and its quadratic part. */
#include "search.h"

/* In spreads: a row with less nonlinearity beyond its room has one hill. */
#define LEAST_RISK 4e-4
#define ROW_SHARE 0.06 /* of the work, on the quadratic model of one row */

static void note_nonlinearity(searcher *s) {
    for (int i = 0; i < s->rows; i++)
        linear_note_excess(&s->linear, s->pool.open_rows[i]);
}

/* Start each row at the signs of its sensitivity, unless it is too far from binding for any
 * nonlinearity that has been seen, or its leader is already past that corner. */
static void climb_from_linear_parts(searcher *s, int iterations) {
    linear_measure(&s->linear);
    note_nonlinearity(s);
    for (int i = 0; i < s->rows && may_go_on(s, INFINITY); i++) {
        int row = s->pool.open_rows[i];
        double linear = s->linear.nominal[row] + s->linear.reach[row];
        double likely = larger(worst(s, row), linear + s->pool.summaries[row].nonlinearity);
        if (!s->problem.rough && pool_distance(&s->pool, row, likely) > NEAR)
            continue;
        linear_load_corner(&s->linear, row);
        climb_and_keep(s, row, iterations, LEAP);
        if (s->pool.summaries[row].leader == s->pool.count - 1)
            continue;
        load_leader(s, row);
        climb_and_keep(s, row, iterations, LEAP);
    }
}

/* After the cost, rows first whose nonlinearity is largest beside their room, and that have the
 * most steps to hide a hill in. Chance gives each a turn in a flight. */
static void rank_risky_rows(searcher *s) {
    ranking_restart(&s->near, s->pool.open_outputs);
    for (int i = 0; i < s->pool.open_outputs; i++) {
        int row = s->pool.open_rows[i];
        double curved = s->pool.summaries[row].nonlinearity / pool_spread(&s->pool, row);
        double risk = curved - pool_distance(&s->pool, row, worst(s, row));
        double steps = row_step(&s->problem, row) - s->loop.policy.k;
        double turn = 1 + uniform(&s->loop.meter);
        if (risk > LEAST_RISK)
            ranking_offer(&s->near, row == COST ? -INFINITY : -risk * steps * steps * turn, row, 0);
    }
}

static void climb_from_quadratic_model(searcher *s, int row, double work) {
    double rollout = (s->problem.N - s->loop.policy.k) * step_work(&s->problem);
    quadratic_find_hills(&s->quadratic, row, (int)larger(work / rollout, SAMPLE), work);
    for (int rank = 0; rank < s->quadratic.best.order.count && may_go_on(s, INFINITY); rank++) {
        quadratic_load_hill(&s->quadratic, rank);
        double value = loop_row(&s->loop, s->loop.policy.k, row);
        if (worst(s, row) - value < BINDING * s->pool.summaries[row].nonlinearity)
            climb_and_keep(s, row, QUICK_CLIMB, LEAP);
    }
}

static double climb_from_model(searcher *s, effort e) {
    climb_from_linear_parts(s, e.thorough ? QUICK_CLIMB : 2);
    double began = s->loop.meter.work;
    if (!e.thorough || !has_quadratic_model(&s->problem))
        return began + e.work;
    rank_risky_rows(s);
    /* The first two models are made whatever they cost. */
    double until = began + MODEL_SHARE * e.work;
    for (int i = 0; i < s->near.count && may_go_on(s, i < 2 ? INFINITY : until); i++)
        climb_from_quadratic_model(s, s->near.entries[i].row, ROW_SHARE * e.work);
    return began + e.work;
}

static int samples(const searcher *s, double work) {
    (void)work;
    return SAMPLES_PER_DIMENSION * (1 + s->loop.dimensions);
}

const search_shape tube_search = {TUBE, climb_from_model, samples, false, note_nonlinearity};

/* The search in few dimensions, where a grid over ξ is the model of every row. */
#include "search.h"
#include "steering.h"

#define SERIES_WORK 1e7 /* for each time that a search has this much, it draws a series more */

static void climb_from(searcher *s, const shortlist *starts, int iterations, double until) {
    for (int rank = 0; rank < starts->order.count; rank++) {
        ranked start = starts->order.entries[rank];
        if (!may_go_on(s, start.key <= 0 ? INFINITY : until))
            break;
        shortlist_read(starts, rank, s->loop.xi);
        s->loop.scenario[STEERING_AT] = NOT_STEERED;
        climb_and_keep(s, start.row, iterations, 1 / larger(s->grid.side - 1, COARSE_SIDE + 1));
    }
}

/* A hill moves with the policy, so each row's last worst is near its present one. */
static void climb_from_leaders(searcher *s, int iterations) {
    rank_near_rows(s, 1);
    for (int i = 0; i < s->near.count && may_go_on(s, INFINITY); i++) {
        load_leader(s, s->near.entries[i].row);
        climb_and_keep(s, s->near.entries[i].row, iterations, LEAP);
    }
}

/* So may a hill that an earlier check found, and that a step has since only just brought down. */
static void climb_from_newest_hills(searcher *s) {
    pool *known = &s->pool;
    int last = known->count - 1;
    for (int index = last; index > NOMINAL && index > last - 4 * SAMPLE; index--) {
        for (int i = 0; i < s->rows && index < known->count; i++) {
            int row = known->open_rows[i];
            if (pool_distance(known, row, pool_rows(known, index)[row]) < BINDING) {
                loop_load(&s->loop, pool_scenario(known, index));
                climb_and_keep(s, row, FULL_CLIMB / 2, BINDING);
            }
        }
    }
}

static double climb_from_model(searcher *s, effort e) {
    int iterations = e.thorough ? FULL_CLIMB : QUICK_CLIMB;
    double share = e.thorough ? MODEL_SHARE * e.work / 2 : 0;
    double end = s->loop.meter.work + e.work;
    if (e.thorough && !s->problem.rough)
        climb_from_newest_hills(s);
    if (s->loop.dimensions) {
        grid_fly(&s->grid, s->rows, share);
        double flown = s->loop.meter.work;
        grid_find_starts(&s->grid, s->rows, e.thorough);
        climb_from(s, &s->grid.tops, iterations, INFINITY);
        end += s->loop.meter.work - flown; /* its edges come on top of the effort */
        climb_from(s, &s->grid.peaks, iterations, end - (1 - MODEL_SHARE) * e.work);
    }
    climb_from_leaders(s, iterations);
    return end;
}

/* A fine grid leaves less to find, but a policy that was fitted to it may have grown a hill between
 * its points. */
static int samples(const searcher *s, double work) {
    int dimensions = s->loop.dimensions;
    int series = 1 + (int)(work / SERIES_WORK);
    if (series == 1 && !s->problem.rough && s->grid.side > COARSE_SIDE + 1)
        return 2 * dimensions * dimensions;
    return series * SAMPLES_PER_DIMENSION * (1 + dimensions);
}

const search_shape tree_search = {TREE, climb_from_model, samples, true, NULL};

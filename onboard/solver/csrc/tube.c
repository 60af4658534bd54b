/* With many uncertain values left, a row is its nominal value, tightened by its worst excess over
 * that. Only the rows near to binding get scenarios of their own. */
#include "shape.h"

enum { END_CASES = 12 }; /* for a row that the last step decides; an earlier one has two */

static void search_quickly(searcher *s) {
    search(s, (effort){0, .thorough = false, .inputs = false});
}

static void look(searcher *s, bool trusted) {
    if (!trusted) {
        search_quickly(s);
        return;
    }
    linear_measure(&s->linear);
    for (int i = 0; i < s->pool.open_outputs; i++)
        linear_note_excess(&s->linear, s->pool.open_rows[i]);
    if (s->loop.recalls) { /* recalled states move the cost's hills away from the pool's */
        linear_load_corner(&s->linear, COST);
        climb_and_keep(s, COST, QUICK_CLIMB, LEAP);
    }
}

/* Each row's worst and a few other hills, and no scenario for the inputs' limits. */
static void prune(pool *found, int room) {
    int count = found->open_outputs / 2 + 2 * END_CASES;
    pool_prune(found, found->open_outputs, count < room ? count : room, 2 * BINDING);
}

/* The search leaves an input's limits to their linear part. */
static double level(const searcher *s, int row) {
    if (row < s->problem.outputs)
        return worst(s, row);
    return larger(worst(s, row), pool_rows(&s->pool, NOMINAL)[row] + s->linear.reach[row]);
}

static int most_cases(const searcher *s, int row) {
    if (row >= s->problem.outputs || pool_distance(&s->pool, row, worst(s, row)) > 3 * BINDING)
        return 0;
    return row_step(&s->problem, row) == s->problem.N ? END_CASES : 2;
}

const solve_shape tube_solve = {
    .look = look,
    .search_quickly = search_quickly,
    .prune = prune,
    .level = level,
    .most_cases = most_cases,
    .about_nominal = true,
    .most_variables = 43,
    .work = 3e6,
    .patience = 5e6,
    .stiffness = 0.3,
};

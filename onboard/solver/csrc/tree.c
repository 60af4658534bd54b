/* With few uncertain values left, every case stands for itself. */
#include <limits.h>

#include "shape.h"

enum { MOST_CORNERS = 256 };

static void search_quickly(searcher *s) {
    search(s, (effort){0, .thorough = false, .inputs = true});
}

static void look(searcher *s, bool trusted) {
    (void)trusted;
    if (!s->problem.rough && 1 << s->loop.dimensions <= MOST_CORNERS)
        grid_add_corners(&s->grid);
    search_quickly(s);
}

static void prune(pool *found, int room) {
    pool_prune(found, found->open_count, room, 2 * BINDING);
}

static int most_cases(const searcher *s, int row) {
    (void)row;
    return s->pool.count;
}

const solve_shape tree_solve = {
    .look = look,
    .search_quickly = search_quickly,
    .prune = prune,
    .level = worst,
    .most_cases = most_cases,
    .about_nominal = false,
    .most_variables = INT_MAX,
    .work = 4e6,
    .patience = INFINITY,
    .stiffness = 0.03,
};

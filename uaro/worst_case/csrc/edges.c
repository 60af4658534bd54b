#include "edges.h"

/* Distances from binding, in spreads. */
#define NEAR_POINT 0.3
#define NEAR_TOP 0.05
#define SAME_TOP 1e-9 /* points that differ in values which the row ignores give one top */

/* A point of the grid, as one row sees it. */
typedef struct {
    int row;
    const float *values; /* of all points */
    int point;
    double value;
} foot;

edges edges_create(grid *g, adjoint *a, arena *memory, int most_tops) {
    return (edges){g, a, shortlist_create(memory, most_tops, a->loop->problem->dimension)};
}

/* The edge that the gradient leads up, along coordinate i of ξ, which is a digit worth `stride`. */
static void try_edge(edges *e, foot at, const block *b, int i, int stride) {
    const grid *g = e->grid;
    closed_loop *loop = e->adjoint->loop;
    int uphill = e->adjoint->on_xi[i] > 0 ? 1 : -1;
    int digit = at.point / stride % g->side + uphill;
    if (digit < 0 || digit >= g->side)
        return;
    double length = uphill * 2.0 / (g->side - 1);
    double slope = e->adjoint->on_xi[i] * length;
    double end = at.values[at.point + uphill * stride] - at.values[at.point];
    if (!(slope > 0 && 2 * end < slope))
        return;
    double share = slope / (2 * (slope - end));
    if (!(pool_distance(g->pool, at.row, at.value + slope * share / 2) < NEAR_TOP))
        return;
    grid_load(e->grid, at.point);
    loop->xi[i] += share * length;
    set_project(b->set, loop->xi + b->first);
    double distance = pool_distance(g->pool, at.row, loop_row(loop, loop->policy.k, at.row));
    if (distance < NEAR_TOP)
        shortlist_offer(&e->tops, distance, SAME_TOP, at.row, loop->xi);
}

static void try_edges(edges *e, foot at) {
    closed_loop *loop = e->adjoint->loop;
    const problem *p = loop->problem;
    grid_load(e->grid, at.point);
    at.value = loop_row(loop, loop->policy.k, at.row);
    adjoint_of_row(e->adjoint, at.row);
    int stride = grid_stride(e->grid, at.row);
    for (int b = row_step(p, at.row); b >= loop->first_block; b--) {
        const block *digits = p->blocks + b;
        for (int i = digits->set->size - 1; i >= 0; i--) {
            if (!digits->set->wide[i])
                continue;
            try_edge(e, at, digits, digits->first + i, stride);
            stride *= e->grid->side;
        }
    }
}

void edges_find_tops(edges *e, int rows) {
    const grid *g = e->grid;
    meter *m = &e->adjoint->loop->meter;
    ranking_restart(&e->tops.order, e->tops.order.capacity);
    for (int i = 0; i < rows; i++) {
        foot at = {g->pool->open_rows[i], grid_values(g, i), 0, 0};
        double known = g->pool->summaries[at.row].worst;
        int stride = grid_stride(g, at.row);
        for (; at.point < g->points && !meter_is_late(m); at.point += stride)
            if (pool_distance(g->pool, at.row, known + at.values[at.point]) < NEAR_POINT)
                try_edges(e, at);
    }
}

#include "edges.h"

/* Distances from binding, in spreads. */
#define NEAR_POINT 0.3
#define NEAR_TOP 0.05
#define SAME_TOP 1e-9

/* A point of the grid, as one row sees it. */
typedef struct {
    int row;
    const float *values; /* of all points */
    int point;
    double value;
} foot;

edges edges_create(grid *g, adjoint *a, arena *memory, int most_tops) {
    size_t size = (size_t)most_tops * (size_t)a->loop->problem->dimension;
    return (edges){g, a, ranking_create(memory, most_tops), arena_reals(memory, size)};
}

/* Points that differ only in values which the row ignores give one top many times. */
static void rank_top(edges *e, int row, double distance) {
    const closed_loop *loop = e->adjoint->loop;
    ranking *tops = &e->tops;
    if (!(distance < NEAR_TOP) || !ranking_admits(tops, distance))
        return;
    for (int i = 0; i < tops->count; i++)
        if (tops->entries[i].row == row && fabs(tops->entries[i].key - distance) <= SAME_TOP)
            return;
    int item = tops->count < tops->limit ? tops->count : tops->entries[tops->count - 1].item;
    copy(e->xis + item * loop->problem->dimension, loop->xi, loop->problem->dimension);
    ranking_offer(tops, distance, row, item);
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
    rank_top(e, at.row, pool_distance(g->pool, at.row, loop_row(loop, loop->policy.k, at.row)));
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
    ranking_restart(&e->tops, e->tops.capacity);
    for (int i = 0; i < rows; i++) {
        foot at = {g->pool->open_rows[i], g->values + (size_t)i * (size_t)g->points, 0, 0};
        double known = g->pool->summaries[at.row].worst;
        int stride = grid_stride(g, at.row);
        for (; at.point < g->points && !meter_is_late(m); at.point += stride)
            if (pool_distance(g->pool, at.row, known + at.values[at.point]) < NEAR_POINT)
                try_edges(e, at);
    }
}

void edges_load(edges *e, int rank) {
    closed_loop *loop = e->adjoint->loop;
    int size = loop->problem->dimension;
    copy(loop->xi, e->xis + e->tops.entries[rank].item * size, size);
}

#include "grid.h"

#include "model.h"
#include "steering.h"

enum { LONGEST_LINE = 33, LONGEST_SIDE = 9, MOST_TOPS = 24, POINT_WORK = 60 };
#define STEPS_PER_POINT 1.5 /* neighbouring points share their first steps */

/* A point of the grid, as one row sees it. */
typedef struct {
    int row;
    const float *values; /* of all points */
    int stride;          /* points this far apart differ in a step that the row depends on */
    int point;
} foot;

grid grid_create(pool *s, adjoint *a, arena *memory, size_t capacity, int most_peaks) {
    grid g = {.pool = s, .adjoint = a, .capacity = capacity};
    g.values = arena_take(memory, capacity, sizeof(float));
    g.peaks = shortlist_create(memory, most_peaks, s->loop->problem->dimension);
    g.tops = shortlist_create(memory, MOST_TOPS, s->loop->problem->dimension);
    return g;
}

static float *values_of(const grid *g, int i) {
    return g->values + (size_t)i * (size_t)g->points;
}

/* Set ξ to a point, whose last digit is the last step's. With `in_turn`, ξ holds the point before.
 * Returns the first step that changed. */
static int place(grid *g, int point, bool in_turn) {
    closed_loop *loop = g->pool->loop;
    for (int b = loop->problem->N; b >= loop->first_block; b--) {
        const block *digits = loop->problem->blocks + b;
        double *v = loop->xi + digits->first;
        bool carries = true;
        for (int i = digits->set->size - 1; i >= 0; i--) {
            if (!digits->set->wide[i])
                continue;
            v[i] = 2.0 * (point % g->side) / (g->side - 1) - 1;
            carries = carries && point % g->side == 0;
            point /= g->side;
        }
        set_project(digits->set, v);
        if (in_turn && !carries)
            return digits->step;
    }
    return loop->policy.k;
}

void grid_add_corners(grid *g) {
    closed_loop *loop = g->pool->loop;
    loop->scenario[STEERING_AT] = NOT_STEERED;
    g->side = 2;
    for (int point = 0; point < 1 << loop->dimensions; point++) {
        place(g, point, false);
        pool_add(g->pool);
    }
}

static int choose_side(const closed_loop *loop, double most_points, double work) {
    const problem *p = loop->problem;
    double point_work = STEPS_PER_POINT * step_work(p) + uaro_model.output_operations + p->rows +
                        2 * loop->policy.level[p->N] + POINT_WORK;
    int dimensions = loop->dimensions;
    double side = pow(smaller(most_points, work / point_work), 1.0 / dimensions);
    return (int)clamp(side, 2, dimensions > 1 ? LONGEST_SIDE : LONGEST_LINE);
}

void grid_fly(grid *g, int rows, double work) {
    pool *s = g->pool;
    closed_loop *loop = s->loop;
    g->side = choose_side(loop, (double)g->capacity / rows, work);
    g->points = (int)lround(pow(g->side, loop->dimensions));
    loop_load(loop, pool_scenario(s, NOMINAL));
    for (int point = 0; point < g->points; point++) {
        if (point % LONGEST_LINE == 0 && meter_is_late(&loop->meter))
            return;
        loop_roll(loop, place(g, point, point > 0), loop->problem->N);
        /* Single precision is enough to rank points, once the row's known worst is taken off. */
        for (int i = 0; i < rows; i++) {
            int row = s->open_rows[i];
            values_of(g, i)[point] = (float)(loop->rows[row] - s->summaries[row].worst);
        }
        loop->meter.work += POINT_WORK + 2 * rows;
    }
}

/* Of points that tie, the first. */
static bool is_peak(const grid *g, foot at) {
    float value = at.values[at.point];
    for (int step = at.stride; step < g->points; step *= g->side) {
        int digit = at.point / step % g->side;
        float before = digit > 0 ? at.values[at.point - step] : -INFINITY;
        float after = digit < g->side - 1 ? at.values[at.point + step] : -INFINITY;
        bool counts = g->side <= COARSE_SIDE || (digit > 0 && digit < g->side - 1);
        if (before == value || (counts && (before > value || after > value)))
            return false;
    }
    return true;
}

/* Whether a line rises through the point to its end, on a parabola whose top comes before that. */
static bool may_hide_a_top(const grid *g, foot at) {
    for (int step = at.stride; step < g->points; step *= g->side) {
        int digit = at.point / step % g->side;
        int outward = digit == 1 ? -step : digit == g->side - 2 ? step : 0;
        double rise = at.values[at.point + outward] - at.values[at.point];
        if (rise > 0 && 3 * rise < at.values[at.point] - at.values[at.point - outward])
            return true;
    }
    return false;
}

/* The edge that the gradient leads up, along coordinate i of ξ, which is a digit worth `stride`. */
static void try_edge(grid *g, foot at, const block *b, int i, int stride) {
    closed_loop *loop = g->pool->loop;
    int uphill = g->adjoint->on_xi[i] > 0 ? 1 : -1;
    int digit = at.point / stride % g->side + uphill;
    if (digit < 0 || digit >= g->side)
        return;
    double length = uphill * 2.0 / (g->side - 1);
    double slope = g->adjoint->on_xi[i] * length;
    double end = at.values[at.point + uphill * stride] - at.values[at.point];
    if (!(slope > 0 && 2 * end < slope))
        return;
    double share = slope / (2 * (slope - end));
    double top = g->pool->summaries[at.row].worst + at.values[at.point] + slope * share / 2;
    if (!(pool_distance(g->pool, at.row, top) < 2 * BINDING))
        return;
    place(g, at.point, false);
    loop->xi[i] += share * length;
    set_project(b->set, loop->xi + b->first);
    double distance = pool_distance(g->pool, at.row, loop_row(loop, loop->policy.k, at.row));
    if (distance < 2 * BINDING)
        shortlist_offer(&g->tops, distance, SETTLED, at.row, loop->xi);
}

static void try_edges(grid *g, foot at) {
    closed_loop *loop = g->pool->loop;
    const problem *p = loop->problem;
    place(g, at.point, false);
    loop_row(loop, loop->policy.k, at.row);
    adjoint_of_row(g->adjoint, at.row);
    int stride = at.stride;
    for (int b = row_step(p, at.row); b >= loop->first_block; b--) {
        const block *digits = p->blocks + b;
        for (int i = digits->set->size - 1; i >= 0; i--) {
            if (!digits->set->wide[i])
                continue;
            try_edge(g, at, digits, digits->first + i, stride);
            stride *= g->side;
        }
    }
}

static void find_hills(grid *g, foot at, bool with_edges) {
    const pool *s = g->pool;
    double known = s->summaries[at.row].worst;
    double top = -INFINITY;
    double bottom = s->summaries[at.row].least - known;
    for (int point = 0; point < g->points; point += at.stride) {
        top = larger(top, at.values[point]);
        bottom = smaller(bottom, at.values[point]);
    }
    double limit = at.row == COST ? 0 : larger(0, -known);
    double spread = larger(pool_spread(s, at.row), (top - bottom) / 2);
    for (; at.point < g->points; at.point += at.stride) {
        double distance = at.values[at.point] == limit ? 0 : (limit - at.values[at.point]) / spread;
        if (!(distance < NEAR))
            continue;
        if (ranking_admits(&g->peaks.order, distance) && is_peak(g, at)) {
            place(g, at.point, false);
            shortlist_add(&g->peaks, distance, at.row, s->loop->xi);
        }
        bool hides = with_edges && (g->side <= COARSE_SIDE || may_hide_a_top(g, at));
        if (hides && !meter_is_late(&s->loop->meter))
            try_edges(g, at);
    }
}

void grid_find_starts(grid *g, int rows, bool with_edges) {
    const problem *p = g->pool->loop->problem;
    ranking_restart(&g->peaks.order, g->peaks.order.capacity);
    ranking_restart(&g->tops.order, MOST_TOPS);
    for (int i = 0; i < rows; i++) {
        int row = g->pool->open_rows[i];
        int stride =
            (int)lround(pow(g->side, (p->N - row_step(p, row)) * p->disturbances.wide_count));
        foot first = {row, values_of(g, i), stride, 0};
        find_hills(g, first, with_edges && !p->rough);
    }
}

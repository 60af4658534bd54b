#include "grid.h"

#include "model.h"
#include "steering.h"

enum { LONGEST_LINE = 33, LONGEST_SIDE = 9, POINT_WORK = 60, POINTS_BETWEEN_CLOCKS = 256 };
#define STEPS_PER_POINT 1.5 /* neighbouring points share their first steps */
#define NEAR 0.3            /* in spreads: a lower peak is not worth a climb */

grid grid_create(pool *s, arena *memory, size_t capacity, int most_peaks) {
    grid g = {.pool = s, .capacity = capacity, .peaks = ranking_create(memory, most_peaks)};
    g.values = arena_take(memory, capacity, sizeof(float));
    return g;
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

void grid_load(grid *g, int point) {
    place(g, point, false);
    g->pool->loop->scenario[STEERING_AT] = NOT_STEERED;
}

void grid_add_corners(grid *g) {
    closed_loop *loop = g->pool->loop;
    g->side = 2;
    for (int point = 0; point < 1 << loop->dimensions; point++) {
        grid_load(g, point);
        pool_add(g->pool);
    }
}

static bool is_peak(const grid *g, const float *values, int stride, int point) {
    for (int step = stride; step < g->points; step *= g->side) {
        int digit = point / step % g->side;
        if (digit > 0 && values[point - step] >= values[point])
            return false;
        if (digit < g->side - 1 && values[point + step] > values[point])
            return false;
    }
    return true;
}

static int choose_side(const closed_loop *loop, double most_points, double work) {
    const problem *p = loop->problem;
    double point_work = STEPS_PER_POINT * step_work(p) + uaro_model.output_operations + p->rows +
                        2 * loop->policy.level[p->N] + POINT_WORK;
    int dimensions = loop->dimensions;
    double side = pow(smaller(most_points, work / point_work), 1.0 / dimensions);
    return (int)clamp(side, 2, dimensions > 1 ? LONGEST_SIDE : LONGEST_LINE);
}

int grid_stride(const grid *g, int row) {
    const problem *p = g->pool->loop->problem;
    return (int)lround(pow(g->side, (p->N - row_step(p, row)) * p->disturbances.wide_count));
}

static void rank_peaks(grid *g, int row, const float *values) {
    const pool *s = g->pool;
    int stride = grid_stride(g, row);
    double known = s->summaries[row].worst;
    double top = -INFINITY;
    double bottom = s->summaries[row].least - known;
    for (int point = 0; point < g->points; point += stride) {
        top = larger(top, values[point]);
        bottom = smaller(bottom, values[point]);
    }
    double limit = row == COST ? 0 : larger(0, -known);
    double spread = larger(pool_spread(s, row), (top - bottom) / 2);
    for (int point = 0; point < g->points; point += stride) {
        double distance = values[point] == limit ? 0 : (limit - values[point]) / spread;
        if (distance < NEAR && ranking_admits(&g->peaks, distance) &&
            is_peak(g, values, stride, point))
            ranking_offer(&g->peaks, distance, row, point);
    }
}

void grid_find_peaks(grid *g, int rows, double work) {
    pool *s = g->pool;
    closed_loop *loop = s->loop;
    g->side = choose_side(loop, (double)g->capacity / rows, work);
    g->points = (int)lround(pow(g->side, loop->dimensions));
    ranking_restart(&g->peaks, g->peaks.capacity);
    loop_load(loop, pool_scenario(s, 0));
    for (int point = 0; point < g->points; point++) {
        if (point % POINTS_BETWEEN_CLOCKS == 0 && meter_is_late(&loop->meter))
            return;
        loop_roll(loop, place(g, point, point > 0), loop->problem->N);
        /* Single precision is enough to rank points, once the row's known worst is taken off. */
        for (int i = 0; i < rows; i++) {
            int row = s->open_rows[i];
            grid_values(g, i)[point] = (float)(loop->rows[row] - s->summaries[row].worst);
        }
        loop->meter.work += POINT_WORK + 2 * rows;
    }
    for (int i = 0; i < rows; i++)
        rank_peaks(g, s->open_rows[i], grid_values(g, i));
}

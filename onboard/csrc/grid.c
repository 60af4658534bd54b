/* Starts for the search from a grid over the remaining disturbances; see offline/grid.py. */
#include "internal.h"

enum { LONGEST_LINE = 33, LONGEST_SIDE = 9, MAX_POINTS = 2500, MAX_PEAKS = 96 };
#define GRID_NS 1.2e6
#define CLIMBS_NS 1.2e6
#define NEAR 0.3 /* of a row's spread */

typedef struct {
    double distance;
    int point, row;
} peak;

/* Set the path to a grid point, whose last digit is the last step's. Returns the first step that
 * differs from the point before. */
static int place(solve *s, int side, int point) {
    const description *d = s->d;
    int changed = -1;
    for (int j = d->N - 1; j >= s->k; j--) {
        double v[MAX_SIZE];
        for (int i = d->nw - 1; i >= 0; i--) {
            v[i] = 0;
            if (!is_wide(d, i)) continue;
            if (changed < 0 && point % side) changed = j;
            v[i] = 2.0 * (point % side) / (side - 1) - 1, point /= side;
        }
        project_unit(d, v), from_unit(d, v, s->ws + j * d->nw);
    }
    s->aim = NOT_STEERED;
    return changed < 0 ? s->k : changed;
}

static int is_peak(const float *values, int points, int side, int stride, int point) {
    for (int step = stride; step < points; step *= side) {
        int digit = point / step % side;
        if (digit > 0 && values[point - step] >= values[point]) return 0;
        if (digit < side - 1 && values[point + step] > values[point]) return 0;
    }
    return 1;
}

/* Climb from the grid's local maxima, for the first `rows` open rows. Returns its side. */
int search_grid(solve *s, int rows) {
    const description *d = s->d;
    int dimensions = (d->N - s->k) * d->free_w, count = 0;
    if (!dimensions) return 0;
    double affordable =
        fmin(MAX_POINTS, GRID_NS / (1.5 * step_ns() + outputs_ns(d) + 100 + s->node_count));
    int side = (int)fmax(
        2, fmin(dimensions > 1 ? LONGEST_SIDE : LONGEST_LINE, pow(affordable, 1.0 / dimensions)));
    int points = (int)lround(pow(side, dimensions));
    if (!s->grid) s->grid = NEW(s, float, points * s->row_count);
    FOR(point, points) {
        roll(s, place(s, side, point), d->N);
        /* Single precision is enough to rank points, once the row's own size is taken off. */
        FOR(i, rows)
            s->grid[i * points + point] =
                (float)-distance(s, s->row_list[i], s->values[s->row_list[i]]);
        if (point % 256 == 0) check_deadline(s);
    }
    peak best[MAX_PEAKS];
    FOR(i, rows) {
        int row = s->row_list[i];
        int stride = (int)lround(pow(side, (d->N - row_step(d, row)) * d->free_w));
        const float *values = s->grid + i * points;
        for (int point = 0; point < points; point += stride) {
            double away = isnan(values[point]) ? -INFINITY : -values[point];
            if (away > (count == MAX_PEAKS ? best[count - 1].distance : NEAR)) continue;
            if (!is_peak(values, points, side, stride, point)) continue;
            int at = count < MAX_PEAKS ? count++ : count - 1;
            for (; at > 0 && best[at - 1].distance > away; at--) best[at] = best[at - 1];
            best[at] = (peak){away, point, row};
        }
    }
    /* A grid this coarse has no point on an edge, where a hill may rise between two corners. */
    int coarse = side < 4 && !d->rough;
    double until = s->work_ns + CLIMBS_NS * (coarse ? 4 : 1);
    for (int i = 0; i < count && (s->work_ns < until || best[i].distance < 0.01); i++) {
        int row = best[i].row;
        place(s, side, best[i].point);
        if (coarse) sweep(s, row);
        if (climb(s, row, 12, 1.0 / fmax(side - 1, 4)) > s->worst[row] + 1e-9) add_scenario(s);
    }
    return side;
}

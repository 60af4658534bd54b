#include "climb.h"
#include "steering.h"

enum { LINE_POINTS = 9 }; /* between a step's extremes; nearly as many halvings follow */

typedef struct {
    closed_loop *loop;
    int row;
    double value;
    double *scenario;
} incumbent;

/* Fly the loop's scenario from step `from`. Returns the row's value. */
static double offer(incumbent *best, int from) {
    const problem *p = best->loop->problem;
    double value = loop_row(best->loop, from, best->row);
    if (value > best->value + SETTLED * p->sizes.rows[best->row]) {
        best->value = value;
        copy(best->scenario, best->loop->scenario, p->scenario_size);
        best->scenario[STEERING_AT] = NOT_STEERED;
    }
    return value;
}

static void try_points(incumbent *best, const block *b, bool scanned) {
    closed_loop *loop = best->loop;
    const problem *p = loop->problem;
    double *v = loop->xi + b->first;
    for (int trial = 0; trial < (scanned ? p->scan.count : b->set->size); trial++) {
        if (!scanned && !b->set->wide[trial])
            continue;
        if (scanned)
            copy(v, p->scan.points + trial * p->nw, p->nw);
        else
            v[trial] = -v[trial];
        set_project(b->set, v);
        offer(best, b->step);
        loop_load(loop, best->scenario);
    }
}

/* The worst state may be one that only a peak's flank reaches. */
static void try_next_states(incumbent *best, adjoint *a, int j) {
    closed_loop *loop = best->loop;
    double ends[2][MAX_SIZE];
    loop_row(loop, loop->policy.k, best->row);
    take_costates(a, best->row);
    find_extremes(loop, j, ends);
    double centre = 0;
    double highest = -INFINITY;
    for (int trial = 0; trial < 2 * LINE_POINTS - 1; trial++) {
        int zoom = trial - LINE_POINTS;
        double place = zoom < 0 ? trial : centre + ldexp(zoom % 2 ? 1 : -1, -zoom / 2 - 1);
        double target[MAX_SIZE];
        for (int i = 0; i < loop->problem->nx; i++)
            target[i] = ends[0][i] + place / (LINE_POINTS - 1) * (ends[1][i] - ends[0][i]);
        steer_toward(loop, j, target);
        double value = offer(best, j);
        if (value > highest) {
            highest = value;
            centre = place;
        }
    }
    loop_load(loop, best->scenario);
}

double coordinate_search(climber *c, int row, bool exhaustive) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    incumbent best = {loop, row, loop_row(loop, loop->policy.k, row), c->best};
    copy(c->best, loop->scenario, p->scenario_size);
    int last = row_step(p, row);
    for (int b = loop->first_block; b <= last && !meter_is_late(&loop->meter); b++) {
        const block *varied = p->blocks + b;
        if (p->rough && b > loop->policy.k && b < last)
            try_next_states(&best, c->adjoint, varied->step);
        else
            try_points(&best, varied, exhaustive && b > 0);
        loop_roll(loop, varied->step, varied->step + 1);
    }
    return best.value;
}

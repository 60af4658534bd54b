#include "quadratic_model.h"

#include "climb.h"

enum { MOST_HILLS = 64 };

quadratic_model quadratic_create(curvature *c, arena *memory) {
    const problem *p = c->adjoint->loop->problem;
    size_t size = (size_t)p->dimension;
    quadratic_model t = {.curvature = c,
                         .best = shortlist_create(memory, MOST_HILLS, p->dimension)};
    t.gradient = arena_reals(memory, size);
    t.hessian = has_quadratic_model(p) ? arena_reals(memory, size * size) : NULL;
    t.slope = arena_reals(memory, size);
    return t;
}

static closed_loop *loop_of(const quadratic_model *t) {
    return t->curvature->adjoint->loop;
}

static int first_open(const closed_loop *loop) {
    return loop->problem->blocks[loop->first_block].first;
}

/* Add `factor` times column i of the Hessian to `to`. */
static void add_column(quadratic_model *t, double *to, double factor, int i) {
    closed_loop *loop = loop_of(t);
    int size = loop->problem->dimension;
    int first = first_open(loop);
    if (factor == 0)
        return;
    add_scaled(to + first, factor, t->hessian + i * size + first, size - first);
    loop->meter.work += 0.4 * (size - first);
}

/* The best value of a cube's coordinate, with all others as they are. */
static double best_on_line(const quadratic_model *t, int i) {
    const closed_loop *loop = loop_of(t);
    double bend = t->hessian[i * loop->problem->dimension + i];
    double slope_at_zero = t->slope[i] - bend * loop->xi[i];
    if (bend < 0)
        return clamp(-slope_at_zero / bend, -1, 1);
    return slope_at_zero < 0 ? -1 : 1;
}

/* Move `width` coordinates to `target`, if the model gains more than `settled` by it. */
static bool try_move(quadratic_model *t, int first, int width, const double *target,
                     double settled) {
    closed_loop *loop = loop_of(t);
    double move[MAX_SIZE];
    for (int i = 0; i < width; i++)
        move[i] = target[i] - loop->xi[first + i];
    double gain = dot(t->slope + first, move, width);
    for (int i = 0; i < width; i++) {
        const double *column = t->hessian + (first + i) * loop->problem->dimension;
        gain += move[i] * dot(column + first, move, width) / 2;
    }
    loop->meter.work += 12 * width;
    if (!(gain > settled))
        return false;
    for (int i = 0; i < width; i++) {
        add_column(t, t->slope, move[i], first + i);
        loop->xi[first + i] = target[i];
    }
    return true;
}

static bool improve_block(quadratic_model *t, const block *b, double settled) {
    double target[MAX_SIZE];
    if (!b->set->is_box) {
        set_support(b->set, t->slope + b->first, target);
        return try_move(t, b->first, b->set->size, target, settled);
    }
    bool moved = false;
    for (int i = b->first; i < b->first + b->set->size; i++) {
        target[0] = best_on_line(t, i);
        moved = try_move(t, i, 1, target, settled) || moved;
    }
    return moved;
}

/* Climb the model from the loop's ξ, a coordinate at a time. Returns its height. */
static double climb_model(quadratic_model *t, double settled) {
    closed_loop *loop = loop_of(t);
    const problem *p = loop->problem;
    int first = first_open(loop);
    copy(t->slope, t->gradient, p->dimension);
    for (int i = first; i < p->dimension; i++)
        add_column(t, t->slope, loop->xi[i], i);
    bool moved = true;
    for (int pass = 0; pass < FULL_CLIMB && moved; pass++) {
        moved = false;
        for (int b = loop->first_block; b <= p->N; b++)
            moved = improve_block(t, p->blocks + b, settled) || moved;
    }
    int count = p->dimension - first;
    const double *xi = loop->xi + first;
    return (dot(t->gradient + first, xi, count) + dot(t->slope + first, xi, count)) / 2;
}

static void fit_model(quadratic_model *t, int row) {
    closed_loop *loop = loop_of(t);
    const problem *p = loop->problem;
    adjoint *a = t->curvature->adjoint;
    loop_load_nominal(loop);
    a->weights[row] = 1;
    hessian_in_xi(t->curvature, t->hessian);
    copy(t->gradient, a->on_xi, p->dimension);
}

void quadratic_find_hills(quadratic_model *t, int row, int count, double work) {
    closed_loop *loop = loop_of(t);
    double settled = SETTLED * loop->problem->sizes.rows[row];
    fit_model(t, row);
    ranking_restart(&t->best.order, count);
    double until = loop->meter.work + work;
    while (loop->meter.work < until && !meter_is_late(&loop->meter)) {
        shortlist_offer(&t->best, -climb_model(t, settled), settled, row, loop->xi);
        draw_scenario(loop);
    }
}

void quadratic_load_hill(quadratic_model *t, int rank) {
    closed_loop *loop = loop_of(t);
    loop_load_nominal(loop);
    shortlist_read(&t->best, rank, loop->xi);
}

#include "quadratic_model.h"

#include "climb.h"
#include "steering.h"
#include "support.h"

/* The model is climbed by iterated local search (Lourenço, Martin and Stützle, 2003). */
enum { MOST_HILLS = 64, MAX_PASSES = 30, FRESH_EVERY = 3 };

quadratic_model quadratic_create(curvature *c, arena *memory) {
    const problem *p = c->adjoint->loop->problem;
    size_t size = (size_t)p->dimension;
    quadratic_model t = {.curvature = c,
                         .best = shortlist_create(memory, MOST_HILLS, p->dimension)};
    t.centre = arena_reals(memory, (size_t)p->scenario_size);
    t.gradient = arena_reals(memory, size);
    t.hessian = arena_reals(memory, size * size);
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
    for (int pass = 0; pass < MAX_PASSES && moved; pass++) {
        moved = false;
        for (int b = loop->first_block; b <= p->N; b++)
            moved = improve_block(t, p->blocks + b, settled) || moved;
    }
    int count = p->dimension - first;
    const double *xi = loop->xi + first;
    return (dot(t->gradient + first, xi, count) + dot(t->slope + first, xi, count)) / 2;
}

/* Mirror a stretch of one disturbance, or make it constant. */
static void mutate(closed_loop *loop) {
    const problem *p = loop->problem;
    meter *m = &loop->meter;
    int i = uniform_index(m, p->nw);
    int level = uniform_index(m, 3) - 1;
    double goes_on = sqrt(uniform(m));
    for (int j = loop->policy.k + uniform_index(m, p->N - loop->policy.k); j < p->N; j++) {
        double *v = loop->xi + p->blocks[j + 1].first;
        v[i] = level == 0 ? -v[i] : level;
        set_project(&p->disturbances, v);
        if (uniform(m) > goes_on)
            break;
    }
}

static void fit_model(quadratic_model *t, int row) {
    closed_loop *loop = loop_of(t);
    const problem *p = loop->problem;
    adjoint *a = t->curvature->adjoint;
    loop->scenario[STEERING_AT] = NOT_STEERED;
    a->weights[row] = 1;
    hessian_in_xi(t->curvature, t->hessian);
    copy(t->centre, loop->scenario, p->scenario_size);
    copy(t->gradient, a->on_xi, p->dimension);
    for (int i = first_open(loop); i < p->dimension; i++)
        add_column(t, t->gradient, -loop->xi[i], i);
}

void quadratic_find_hills(quadratic_model *t, int row, int count, double work) {
    closed_loop *loop = loop_of(t);
    double settled = SETTLED * loop->problem->sizes.rows[row];
    fit_model(t, row);
    ranking_restart(&t->best.order, count);
    double until = loop->meter.work + work;
    for (int start = 1; loop->meter.work < until && !meter_is_late(&loop->meter); start++) {
        double height = climb_model(t, settled);
        shortlist_offer(&t->best, -height, settled, row, loop->xi);
        if (start % FRESH_EVERY == 0 || t->best.order.count == 0) {
            draw_scenario(loop);
        } else {
            quadratic_load_hill(t, uniform_index(&loop->meter, t->best.order.count));
            mutate(loop);
        }
    }
}

void quadratic_load_hill(quadratic_model *t, int rank) {
    closed_loop *loop = loop_of(t);
    loop_load(loop, t->centre);
    shortlist_read(&t->best, rank, loop->xi);
}

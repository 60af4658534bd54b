#include "climb.h"

#include "steering.h"

/* A climb is resilient propagation (Riedmiller and Braun, 1993), with a secant's shrinking. */
#define GROWTH 1.4 /* of a move, while the slope keeps its sign */
#define LEAST_SHRINK 0.05
#define LONGEST_CURVED_MOVE 20.0 /* on a ball or a polytope, a projection shortens it again */

climber climber_create(adjoint *a, arena *memory) {
    const problem *p = a->loop->problem;
    climber c = {.adjoint = a};
    c.lengths = arena_reals(memory, (size_t)p->dimension);
    c.moves = arena_reals(memory, (size_t)p->dimension);
    c.slopes = arena_reals(memory, (size_t)p->dimension);
    c.best = arena_reals(memory, (size_t)p->scenario_size);
    return c;
}

/* Move `width` coordinates along their slope. A reversed slope shrinks the move to the secant's
 * zero, so a climb also settles on a kink. */
static void move_along(climber *c, int first, int width, double longest) {
    const double *slope = c->adjoint->on_xi + first;
    const double *move = c->moves + first;
    double before = dot(c->slopes + first, move, width);
    double now = dot(slope, move, width);
    if (now < 0) {
        double shrink = clamp(now / (now - before), LEAST_SHRINK, 1 / GROWTH);
        c->lengths[first] = shrink * sqrt(dot(move, move, width));
    } else if (now > 0) {
        c->lengths[first] = smaller(GROWTH * c->lengths[first], longest);
    }
    double steepness = sqrt(dot(slope, slope, width));
    if (steepness > 0)
        add_scaled(c->adjoint->loop->xi + first, c->lengths[first] / steepness, slope, width);
}

/* Returns the gain that the gradient promises. */
static double move_block(climber *c, const block *b, bool leap) {
    double *v = c->adjoint->loop->xi + b->first;
    const double *slope = c->adjoint->on_xi + b->first;
    int size = b->set->size;
    double old[MAX_SIZE];
    copy(old, v, size);
    if (b->set->is_box) {
        for (int i = 0; i < size; i++)
            move_along(c, b->first + i, 1, LEAP);
    } else if (leap && dot(slope, slope, size) > 0) {
        set_support(b->set, slope, v);
    } else {
        move_along(c, b->first, size, LONGEST_CURVED_MOVE);
    }
    set_project(b->set, v);
    for (int i = 0; i < size; i++) {
        c->moves[b->first + i] = v[i] - old[i];
        c->slopes[b->first + i] = slope[i];
    }
    return dot(c->moves + b->first, slope, size);
}

static double follow_gradient(climber *c, int row, int iterations, double first_move) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    for (int i = 0; i < p->dimension; i++)
        c->lengths[i] = first_move;
    clear(c->moves, p->dimension);
    clear(c->slopes, p->dimension);
    double value = loop_row(loop, loop->policy.k, row);
    double best = value;
    copy(c->best, loop->scenario, p->scenario_size);
    loop->scenario[STEERING_AT] = NOT_STEERED;
    for (int iteration = 0; iteration < iterations && isfinite(value); iteration++) {
        adjoint_of_row(c->adjoint, row);
        double promise = 0;
        for (int b = loop->first_block; b <= row_step(p, row); b++)
            promise += move_block(c, p->blocks + b, iteration == 0 && first_move >= LEAP);
        loop->meter.work += 10 * p->dimension;
        if (!(promise > SETTLED * p->sizes.rows[row]))
            break;
        value = loop_row(loop, loop->policy.k, row);
        if (value > best) {
            best = value;
            copy(c->best, loop->scenario, p->scenario_size);
        }
    }
    loop_load(loop, c->best);
    return best;
}

double climb(climber *c, int row, int iterations, double first_move) {
    const problem *p = c->adjoint->loop->problem;
    if (!p->rough)
        return follow_gradient(c, row, iterations, first_move);
    steer(c->adjoint, row, c->best);
    follow_gradient(c, row, iterations, p->scan.spacing);
    return steer(c->adjoint, row, c->best);
}

static void draw_block(meter *m, const convex_set *set, double inside_share, double *v) {
    double direction[MAX_SIZE];
    for (int i = 0; i < set->size; i++)
        direction[i] = set->wide[i] ? 2 * uniform(m) - 1 : 0;
    set_support(set, direction, v);
    bool inside = uniform(m) < inside_share;
    for (int i = 0; i < set->size; i++) {
        if (inside)
            v[i] = direction[i];
        if (set->is_box)
            inside = uniform(m) < inside_share;
    }
    set_project(set, v);
}

void draw_scenario(closed_loop *loop) {
    const problem *p = loop->problem;
    meter *m = &loop->meter;
    /* Half of all scenarios have only corners, and a quarter none. Likewise for holding. */
    double inside_share = 4 * uniform(m) - 2;
    double held_share = 4 * uniform(m) - 2;
    for (int b = loop->first_block; b <= p->N; b++) {
        const block *drawn = p->blocks + b;
        double *v = loop->xi + drawn->first;
        if (b > loop->first_block && drawn[-1].set == drawn->set && uniform(m) < held_share)
            copy(v, loop->xi + drawn[-1].first, drawn->set->size);
        else
            draw_block(m, drawn->set, inside_share, v);
    }
    for (int j = loop->policy.k; p->implicit && j < p->N; j++) {
        const double *seeds = p->transitions[p->schedule[j]].seeds;
        const double *seed = seeds + uniform_index(m, p->scan.seed_count) * p->nx;
        copy(loop->guesses + (j + 1) * p->nx, seed, p->nx);
    }
    m->work += 15 * p->dimension;
    loop->scenario[STEERING_AT] = NOT_STEERED;
    if (p->rough && uniform_index(m, 3) == 0)
        steer_at_random(loop);
}

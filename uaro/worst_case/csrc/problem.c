#include "problem.h"

#include <string.h>

typedef struct {
    const int *integers;
    const double *reals;
} cursor;

static const int *next_integers(cursor *c, int count) {
    c->integers += count;
    return c->integers - count;
}

static int next_integer(cursor *c) {
    return *next_integers(c, 1);
}

static const double *next_reals(cursor *c, int count) {
    c->reals += count;
    return c->reals - count;
}

static void read_set(convex_set *set, arena *memory, cursor *c) {
    set->kind = (set_kind)next_integer(c);
    set->size = next_integer(c);
    set->wide_count = next_integer(c);
    set->face_count = next_integer(c);
    set->vertex_count = next_integer(c);
    set->part_count = next_integer(c);
    set->wide = next_integers(c, set->size);
    set->centre = next_reals(c, set->size);
    set->lower = next_reals(c, set->size);
    set->upper = next_reals(c, set->size);
    set->axes = next_reals(c, set->size * set->size);
    set->faces = next_reals(c, set->face_count * set->size);
    set->vertices = next_reals(c, set->vertex_count * set->size);
    if (set->part_count)
        set->parts = arena_take(memory, (size_t)set->part_count, sizeof(convex_set));
    for (int i = 0; i < set->part_count && !memory->failed; i++)
        read_set(set->parts + i, memory, c);
}

static void read_hidden(hidden_layout *h, cursor *c) {
    h->measured = next_integer(c);
    h->bias_at = h->measured + next_integer(c);
    h->noise_at = h->bias_at + next_integer(c);
    h->noise_count = next_integer(c);
    h->adds_to = next_integers(c, h->noise_at + h->noise_count - h->bias_at);
    h->uncertain = h->noise_at + h->noise_count > h->measured;
}

static void read_sizes(problem *p, cursor *c) {
    p->N = next_integer(c);
    p->nx = next_integer(c);
    p->nu = next_integer(c);
    p->nw = next_integer(c);
    p->outputs = next_integer(c);
    p->scenario_size = next_integer(c);
    p->few_dimensions = next_integer(c);
    p->most_nodes = next_integer(c);
    p->flow_substeps = next_integer(c);
    p->newton_iterations = next_integer(c);
    p->rough = next_integer(c);
    p->implicit = next_integer(c);
    p->outputs_read_w = next_integer(c);
    p->rows = p->outputs + 2 * p->N * p->nu;
    p->dimension = p->nx + p->N * p->nw;
    p->schedule = next_integers(c, p->N);
    p->output_steps = next_integers(c, p->outputs);
    p->averaged = next_integers(c, p->N * p->nu);
    p->input_lower = next_reals(c, p->nu);
    p->input_upper = next_reals(c, p->nu);
    p->sizes.states = next_reals(c, p->nx);
    p->sizes.inputs = next_reals(c, p->nu);
    p->sizes.rows = next_reals(c, p->rows);
}

static void read_scan(problem *p, cursor *c) {
    p->scan.count = next_integer(c);
    p->scan.seed_count = next_integer(c);
    p->scan.seeds_per_point = next_integer(c);
    p->scan.spacing = *next_reals(c, 1);
    p->scan.points = next_reals(c, p->scan.count * p->nw);
}

static void read_transitions(problem *p, arena *memory, cursor *c) {
    int count = next_integer(c);
    p->transitions = arena_take(memory, (size_t)count, sizeof(transition));
    for (int i = 0; i < count && !memory->failed; i++) {
        transition *t = p->transitions + i;
        t->implicit = next_integer(c);
        t->lower = next_reals(c, p->nx);
        t->upper = next_reals(c, p->nx);
        t->tolerance = next_reals(c, p->nx);
        t->seeds = next_reals(c, p->scan.seed_count * p->nx);
    }
}

static void read_branching(const problem *p, branching *b, arena *memory, cursor *c) {
    b->axis_count = next_integer(c);
    b->branches = 1;
    b->axes = arena_take(memory, (size_t)b->axis_count, sizeof(axis));
    for (int i = 0; i < b->axis_count && !memory->failed; i++) {
        axis *a = b->axes + i;
        a->degree = next_integer(c);
        a->knot_count = next_integer(c);
        a->knots = next_reals(c, a->knot_count);
        a->reading = next_reals(c, 2 * p->nx + p->nu + p->nw);
        b->branches *= a->knot_count + a->degree - 1;
    }
}

bool problem_read(problem *p, arena *memory, const int *integers, const double *reals) {
    size_t integer_count = (size_t)integers[0];
    size_t real_count = (size_t)integers[1];
    int *own_integers = arena_integers(memory, integer_count);
    double *own_reals = arena_reals(memory, real_count);
    if (memory->failed)
        return false;
    memcpy(own_integers, integers, integer_count * sizeof(int));
    memcpy(own_reals, reals, real_count * sizeof(double));

    cursor c = {own_integers + 2, own_reals};
    read_sizes(p, &c);
    read_hidden(&p->hidden, &c);
    read_set(&p->start, memory, &c);
    read_set(&p->disturbances, memory, &c);
    if (memory->failed)
        return false;
    read_scan(p, &c);
    read_transitions(p, memory, &c);
    p->branchings = arena_take(memory, (size_t)p->N, sizeof(branching));
    for (int j = 0; j < p->N - 1 && !memory->failed; j++)
        read_branching(p, p->branchings + j, memory, &c);

    p->blocks = arena_take(memory, (size_t)p->N + 1, sizeof(block));
    if (memory->failed)
        return false;
    p->blocks[0] = (block){&p->start, 0, 0};
    for (int j = 0; j < p->N; j++)
        p->blocks[j + 1] = (block){&p->disturbances, p->nx + j * p->nw, j};
    return true;
}

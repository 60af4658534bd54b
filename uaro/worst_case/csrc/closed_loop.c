#include "closed_loop.h"

#include "model.h"
#include "recall.h"

path path_create(const problem *p, arena *memory) {
    double *all = arena_reals(memory, (size_t)path_size(p));
    return all ? path_over(p, all) : (path){NULL, NULL, NULL};
}

closed_loop loop_create(const problem *p, arena *memory) {
    closed_loop loop = {.problem = p, .path = path_create(p, memory)};
    loop.policy.level = arena_integers(memory, (size_t)p->N + 1);
    loop.policy.nodes = arena_reals(memory, (size_t)(p->most_nodes * p->nu));
    loop.shares = arena_reals(memory, (size_t)p->most_nodes);
    loop.branches = arena_reals(memory, (size_t)p->most_nodes);
    loop.measurements = arena_reals(memory, (size_t)state_count(p));
    loop.rows = arena_reals(memory, (size_t)p->rows);
    loop.scenario = arena_reals(memory, (size_t)(XI_AT + p->dimension + 2 * state_count(p)));
    if (memory->failed)
        return loop;
    loop.xi = loop.scenario + XI_AT;
    loop.guesses = loop.xi + p->dimension;
    loop.costates = loop.guesses + state_count(p);
    return loop;
}

void loop_open(closed_loop *loop, int k, int depth, const double *history, bool measured) {
    const problem *p = loop->problem;
    policy *law = &loop->policy;
    law->k = k;
    law->depth = depth;
    law->level[k] = 0;
    int width = 1;
    for (int j = k; j < p->N; j++) {
        law->level[j + 1] = law->level[j] + width;
        loop->shares[law->level[j]] = 1;
        width = j < k + depth ? width * p->branchings[j].branches : 1;
    }
    loop->recalls = measured && p->uncertain;
    loop->replays = loop->recalls && p->correction;
    loop->first_block = loop->recalls || (!measured && p->start.wide_count) ? 0 : k + 1;
    loop->dimensions = 0;
    for (int b = loop->first_block; b <= p->N; b++)
        loop->dimensions += p->blocks[b].set->wide_count;
    copy(loop->measurements, history, state_count(p));
    copy(loop->path.xs, history, path_size(p));
    clear(loop->rows, p->rows);
    loop_load_nominal(loop);
}

bool input_is_averaged(const problem *p, int j, int i) {
    return p->averaged[j * p->nu + i] || p->input_lower[i] == p->input_upper[i];
}

void loop_load(closed_loop *loop, const double *scenario) {
    copy(loop->scenario, scenario, loop->problem->scenario_size);
}

void loop_load_nominal(closed_loop *loop) {
    const problem *p = loop->problem;
    clear(loop->scenario, XI_AT + p->dimension + 2 * state_count(p));
    copy(loop->guesses, loop->path.xs, state_count(p));
}

/* A step with no finite end is taken to end where it was measured. */
static void replay(closed_loop *loop) {
    const problem *p = loop->problem;
    for (int j = 0; j <= loop->policy.k; j++) {
        double *z = loop->path.xs + j * p->nx;
        const double *seen = loop->measurements + j * p->nx;
        if (j > 0 && p->implicit)
            copy(z, seen, p->nx);
        if (j > 0 && !any_next_state(p, j - 1, point_at(p, loop->path, j - 1), z))
            copy(z, seen, p->nx);
        correct_replayed(p, seen, j == loop->policy.k, z);
    }
    loop->meter.work += loop->policy.k * (step_work(p) + p->own_states * p->own_states);
}

static void place_start(closed_loop *loop) {
    const problem *p = loop->problem;
    int k = loop->policy.k;
    for (int b = 0; b <= k; b++)
        set_point(p->blocks[b].set, loop->xi + p->blocks[b].first, block_point(p, loop->path, b));
    if (loop->replays)
        replay(loop);
    else if (loop->recalls)
        recall(p, k, loop->measurements, loop->path);
    loop->meter.work += 3 * k * (p->nx + p->nw);
}

void loop_choose_input(closed_loop *loop, int j) {
    const problem *p = loop->problem;
    const policy *law = &loop->policy;
    double *x = loop->path.xs + j * p->nx;
    if (j == law->k && loop->first_block == 0)
        place_start(loop);
    law_at_step now = {
        .nx = p->nx,
        .nu = p->nu,
        .node_count = law->level[j + 1] - law->level[j],
        .nodes = law->nodes + law->level[j] * p->nu,
        .gains = law->gains + j * p->nu * p->nx,
        .reference = law->reference + j * p->nx,
    };
    for (int i = 0; i < p->nu; i++) {
        int entry = j * p->nu + i;
        double u = demand(&now, i, loop->shares + law->level[j], x);
        loop->path.us[entry] = law->saturates ? clamp(u, p->input_lower[i], p->input_upper[i]) : u;
        loop->rows[p->outputs + entry] = u - p->input_upper[i];
        loop->rows[p->outputs + p->N * p->nu + entry] = p->input_lower[i] - u;
    }
}

static void share_children(closed_loop *loop, int j) {
    const problem *p = loop->problem;
    const int *level = loop->policy.level;
    int count = level[j + 1] - level[j];
    flown_step step = flown_at(p, loop->path, j);
    copy(loop->shares + level[j + 1], loop->shares + level[j], count);
    share_out(p->branchings + j, &step, NO_AXIS, loop->shares + level[j + 1], count);
}

bool loop_advance(closed_loop *loop, int j) {
    const problem *p = loop->problem;
    double *next = loop->path.xs + (j + 1) * p->nx;
    double *guess = loop->guesses + (j + 1) * p->nx;
    set_point(&p->disturbances, loop->xi + p->blocks[j + 1].first, loop->path.ws + j * p->nw);
    if (p->implicit)
        copy(next, guess, p->nx);
    bool finite = any_next_state(p, j, point_at(p, loop->path, j), next);
    if (!finite)
        copy(next, next - p->nx, p->nx);
    if (p->implicit)
        copy(guess, next, p->nx);
    if (j < loop->policy.k + loop->policy.depth)
        share_children(loop, j);
    int nodes = loop->policy.level[j + 1] - loop->policy.level[j];
    loop->meter.work += step_work(p) + 2 * p->nu * (p->nx + nodes);
    return finite;
}

void loop_evaluate_outputs(closed_loop *loop) {
    const double *arguments[] = {loop->path.xs, loop->path.us, loop->path.ws, loop->rounding};
    uaro_model.outputs(arguments, &loop->rows, NULL, NULL, 0);
    loop->meter.work += uaro_model.output_operations + loop->problem->outputs;
}

bool loop_roll(closed_loop *loop, int from, int until) {
    const problem *p = loop->problem;
    bool finite = true;
    loop->linearised = false;
    /* A block of the recalled past acts at step k. */
    from = from < loop->policy.k ? loop->policy.k : from;
    until = until < from ? from : until;
    for (int j = from; j < until; j++) {
        loop_choose_input(loop, j);
        finite = loop_advance(loop, j) && finite;
    }
    if (until < p->N)
        loop_choose_input(loop, until);
    loop_evaluate_outputs(loop);
    for (int row = 0; row < p->outputs; row++)
        if (isnan(loop->rows[row]))
            loop->rows[row] = INFINITY;
    if (!finite)
        loop->rows[COST] = INFINITY;
    return finite;
}

double loop_row(closed_loop *loop, int from, int row) {
    return loop_roll(loop, from, row_step(loop->problem, row)) ? loop->rows[row] : INFINITY;
}

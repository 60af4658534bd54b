#include "adjoint.h"

#include "model.h"
#include "recall.h"

adjoint adjoint_create(closed_loop *loop, arena *memory) {
    const problem *p = loop->problem;
    adjoint a = {.loop = loop, .on = path_create(p, memory)};
    a.weights = arena_reals(memory, (size_t)p->rows);
    a.on_xi = arena_reals(memory, (size_t)p->dimension);
    a.on_shares = arena_reals(memory, (size_t)p->most_nodes);
    a.jacobians = arena_reals(memory, (size_t)(p->N * p->nx * step_width(p)));
    return a;
}

void adjoint_of_outputs(adjoint *a, path at, path on) {
    const problem *p = a->loop->problem;
    const double *arguments[] = {at.xs, at.us, at.ws, a->loop->rounding, a->weights};
    double *results[] = {on.xs, on.us, on.ws};
    uaro_model.outputs_adjoint(arguments, results, NULL, NULL, 0);
    zero_non_finite(on.xs, path_size(p));
    a->loop->meter.work += ADJOINT_WORK * uaro_model.output_operations + path_size(p);
}

void linearise(adjoint *a, int until) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    double unit[MAX_SIZE] = {0};
    for (int j = loop->replays ? 0 : loop->policy.k; j < until; j++) {
        step_point at = point_at(p, loop->path, j);
        for (int i = 0; i < p->nx; i++) {
            double *row = a->jacobians + (j * p->nx + i) * step_width(p);
            if (p->roles[i].copies != NONE) {
                row[p->roles[i].copies] = 1;
                continue;
            }
            unit[i] = 1;
            step_adjoint(p, j, at, at.x + p->nx, unit, row);
            unit[i] = 0;
            loop->meter.work += ADJOINT_WORK * step_work(p);
        }
    }
    loop->linearised = true;
}

int add_pulled_back(const adjoint *a, int j, const double *costate, double *gradient) {
    const problem *p = a->loop->problem;
    int width = step_width(p);
    int full_rows = 0;
    for (int i = 0; i < p->nx; i++) {
        if (p->roles[i].copies != NONE) {
            gradient[p->roles[i].copies] += costate[i];
            continue;
        }
        full_rows++;
        if (costate[i] != 0)
            add_live(p, gradient, costate[i], a->jacobians + (j * p->nx + i) * width);
    }
    return full_rows;
}

/* Each branch's share after step j, or its slope along one axis. */
static void share_branches(closed_loop *loop, int j, int slope_along) {
    flown_step step = flown_at(loop->problem, loop->path, j);
    loop->branches[0] = 1;
    share_out(loop->problem->branchings + j, &step, slope_along, loop->branches, 1);
}

/* Pass the gradient in the children's shares back to step j's shares, and to what it reads. */
static void through_branching(adjoint *a, int j) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    const branching *b = p->branchings + j;
    const int *level = loop->policy.level;
    const double *on_children = a->on_shares + level[j + 1];
    int count = level[j + 1] - level[j];
    for (int index = 0; index < b->axis_count; index++) {
        share_branches(loop, j, index);
        double on_z = 0;
        for (int n = 0; n < count; n++)
            on_z += loop->shares[level[j] + n] *
                    dot(on_children + n * b->branches, loop->branches, b->branches);
        const double *reading = b->axes[index].reading;
        add_scaled(a->on.xs + (j + 1) * p->nx, on_z, reading, p->nx);
        add_scaled(a->on.xs + j * p->nx, on_z, reading + p->nx, p->nx);
        add_scaled(a->on.us + j * p->nu, on_z, reading + 2 * p->nx, p->nu);
        add_scaled(a->on.ws + j * p->nw, on_z, reading + 2 * p->nx + p->nu, p->nw);
    }
    share_branches(loop, j, NO_AXIS);
    for (int n = 0; n < count; n++)
        a->on_shares[level[j] + n] =
            dot(on_children + n * b->branches, loop->branches, b->branches);
    loop->meter.work += 2 * (b->axis_count + 1) * count * b->branches;
}

/* Pass the gradient in the state after step j back to what that step reads. */
static void through_dynamics(const adjoint *a, path on, int j) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    const double *costate = on.xs + (j + 1) * p->nx;
    int width = step_width(p);
    double gradient[3 * MAX_SIZE];
    if (loop->linearised) {
        clear(gradient, width);
        loop->meter.work += (add_pulled_back(a, j, costate, gradient) + p->nu) * width;
    } else {
        step_point at = point_at(p, loop->path, j);
        step_adjoint(p, j, at, at.x + p->nx, costate, gradient);
        loop->meter.work += ADJOINT_WORK * step_work(p);
    }
    add_scaled(on.xs + j * p->nx, 1, gradient, p->nx);
    add_scaled(on.us + j * p->nu, 1, gradient + p->nx, p->nu);
    add_scaled(on.ws + j * p->nw, 1, gradient + p->nx + p->nu, p->nw);
}

bool input_is_saturated(const closed_loop *loop, int entry) {
    const problem *p = loop->problem;
    const double *excess = loop->rows + p->outputs + entry;
    return loop->policy.saturates && (excess[0] > 0 || excess[p->N * p->nu] > 0);
}

static void through_policy(adjoint *a, int j) {
    const problem *p = a->loop->problem;
    const policy *law = &a->loop->policy;
    for (int i = 0; i < p->nu; i++) {
        int entry = j * p->nu + i;
        const double *on_limit = a->weights + p->outputs + entry;
        double on_u = input_is_saturated(a->loop, entry) ? 0 : a->on.us[entry];
        on_u += on_limit[0] - on_limit[p->N * p->nu];
        a->on.us[entry] = on_u;
        add_scaled(a->on.xs + j * p->nx, on_u, law->gains + entry * p->nx, p->nx);
        for (int node = law->level[j]; node < law->level[j + 1]; node++)
            a->on_shares[node] += on_u * law->nodes[node * p->nu + i];
    }
}

void pull_back_start(const adjoint *a, path on, double *on_xi) {
    const closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    for (int j = loop->policy.k; loop->replays && j >= 0; j--) {
        correct_replayed_adjoint(p, j == loop->policy.k, on.xs + j * p->nx);
        if (j > 0)
            through_dynamics(a, on, j - 1);
    }
    if (loop->recalls && !loop->replays)
        recall_adjoint(p, loop->policy.k, on);
    for (int b = loop->first_block; b <= loop->policy.k; b++)
        set_pull_back(p->blocks[b].set, block_point(p, on, b), on_xi + p->blocks[b].first);
}

void adjoint_of_weights(adjoint *a, int until) {
    closed_loop *loop = a->loop;
    const problem *p = loop->problem;
    const policy *law = &loop->policy;
    adjoint_of_outputs(a, loop->path, a->on);
    clear(a->on_xi, p->dimension);
    clear(a->on_shares, law->level[p->N]);
    for (int j = until < p->N ? until : p->N - 1; j >= law->k; j--) {
        if (j < until && j < law->k + law->depth)
            through_branching(a, j);
        if (j < until) {
            through_dynamics(a, a->on, j);
            set_pull_back(&p->disturbances, a->on.ws + j * p->nw,
                          a->on_xi + p->blocks[j + 1].first);
        }
        through_policy(a, j);
    }
    pull_back_start(a, a->on, a->on_xi);
}

void adjoint_of_row(adjoint *a, int row) {
    a->weights[row] = 1;
    adjoint_of_weights(a, row_step(a->loop->problem, row));
    a->weights[row] = 0;
}

void add_node_gradient(const adjoint *a, int count, double *gradient) {
    const problem *p = a->loop->problem;
    const policy *law = &a->loop->policy;
    for (int j = law->k; j < p->N && law->level[j] * p->nu < count; j++)
        for (int node = law->level[j]; node < law->level[j + 1]; node++)
            add_scaled(gradient + node * p->nu, a->loop->shares[node], a->on.us + j * p->nu, p->nu);
}

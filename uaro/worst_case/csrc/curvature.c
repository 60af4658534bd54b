#include "curvature.h"

#include <float.h>

#include "recall.h"

#define LEAST_NUDGE 1e-7 /* of a quantity's usual size */

/* A difference is most accurate over the root of its rounding, which grows far from the origin. */
static double best_nudge(const problem *p) {
    double nudge = LEAST_NUDGE;
    for (int i = 0; i < p->nx; i++)
        nudge = larger(nudge, sqrt(DBL_EPSILON * fabs(p->start.centre[i]) / p->sizes.states[i]));
    return nudge;
}

curvature curvature_create(adjoint *a, arena *memory) {
    const problem *p = a->loop->problem;
    curvature c = {.adjoint = a, .nudge = best_nudge(p)};
    c.steps = arena_reals(memory, (size_t)(p->N * step_width(p) * step_width(p)));
    c.direct = path_create(p, memory);
    c.tangent = path_create(p, memory);
    c.nudged = path_create(p, memory);
    c.on = path_create(p, memory);
    return c;
}

static void gather(const problem *p, step_point at, double *z) {
    copy(z, at.x, p->nx);
    copy(z + p->nx, at.u, p->nu);
    copy(z + p->nx + p->nu, at.w, p->nw);
}

/* The usual size of entry i of (x, u, w). */
static double usual_size(const problem *p, int i) {
    if (i < p->nx + p->nu)
        return i < p->nx ? p->sizes.states[i] : p->sizes.inputs[i - p->nx];
    int m = i - p->nx - p->nu;
    return p->disturbances.upper[m] - p->disturbances.lower[m];
}

/* Row i of step j's Hessian. `base` is the step's adjoint. */
static void difference_entry(curvature *c, int j, int i, const double *base) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    int width = step_width(p);
    step_point at = point_at(p, loop->path, j);
    const double *costate = c->adjoint->on.xs + (j + 1) * p->nx;
    const double *jacobian = c->adjoint->jacobians + j * p->nx * width;
    double *column = c->steps + (j * width + i) * width;
    double nudge = c->nudge * usual_size(p, i);
    double z[3 * MAX_SIZE];
    double next[MAX_SIZE];
    gather(p, at, z);
    z[i] += nudge;
    for (int m = 0; m < p->nx; m++)
        next[m] = at.x[p->nx + m] + nudge * jacobian[m * width + i];
    step_adjoint(p, j, (step_point){z, z + p->nx, z + p->nx + p->nu}, next, costate, column);
    for (int m = 0; m < width; m++)
        column[m] = nudge > 0 ? (column[m] - base[m]) / nudge : 0;
    loop->meter.work += ADJOINT_WORK * step_work(p);
}

/* The live rows of step j's Hessian, among its first `columns`. */
static void difference_step(curvature *c, int j, int columns) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    step_point at = point_at(p, loop->path, j);
    double base[3 * MAX_SIZE];
    step_adjoint(p, j, at, at.x + p->nx, c->adjoint->on.xs + (j + 1) * p->nx, base);
    loop->meter.work += ADJOINT_WORK * step_work(p);
    for (const span *s = p->live; s < p->live + p->live_count; s++)
        for (int i = s->first; i < s->first + s->count && i < columns; i++)
            difference_entry(c, j, i, base);
}

static void prepare(curvature *c, int columns) {
    closed_loop *loop = c->adjoint->loop;
    loop_roll(loop, loop->policy.k, loop->problem->N);
    linearise(c->adjoint, loop->problem->N);
    adjoint_of_weights(c->adjoint, loop->problem->N);
    adjoint_of_outputs(c->adjoint, loop->path, c->direct);
    for (int j = loop->policy.k; j < loop->problem->N; j++)
        difference_step(c, j, columns);
}

/* The tangent's state after step j. */
static void push_through_dynamics(curvature *c, int j) {
    const problem *p = c->adjoint->loop->problem;
    double dz[3 * MAX_SIZE];
    gather(p, point_at(p, c->tangent, j), dz);
    for (int i = 0; i < p->nx; i++) {
        const double *row = c->adjoint->jacobians + (j * p->nx + i) * step_width(p);
        int source = p->roles[i].copies;
        c->tangent.xs[(j + 1) * p->nx + i] = source == NONE ? live_dot(p, row, dz) : dz[source];
    }
}

/* Carry the tangent, whose seed is in the past, up to the policy's first step. */
static void push_through_past(curvature *c) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    if (!loop->replays)
        recall(p, loop->policy.k, NULL, c->tangent);
    for (int j = 0; loop->replays && j <= loop->policy.k; j++) {
        if (j > 0)
            push_through_dynamics(c, j - 1);
        correct_replayed(p, NULL, j == loop->policy.k, c->tangent.xs + j * p->nx);
    }
}

/* Carry the tangent, whose seed is set, from step `from` to the end. Returns its largest entry,
 * in usual sizes. */
static double push_forward(curvature *c, int from) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    double largest = 0;
    for (int j = from; j < p->N; j++) {
        double *dx = c->tangent.xs + j * p->nx;
        for (int entry = j * p->nu; entry < (j + 1) * p->nu; entry++) {
            c->tangent.us[entry] += dot(loop->policy.gains + entry * p->nx, dx, p->nx);
            if (input_is_saturated(loop, entry))
                c->tangent.us[entry] = 0;
        }
        push_through_dynamics(c, j);
        for (int i = 0; i < p->nx; i++)
            largest = larger(largest, fabs(dx[p->nx + i]) / p->sizes.states[i]);
    }
    return largest;
}

/* The outputs' own second derivative along the tangent. */
static void difference_outputs(curvature *c, double nudge) {
    const closed_loop *loop = c->adjoint->loop;
    int size = path_size(loop->problem);
    for (int i = 0; i < size; i++)
        c->nudged.xs[i] = loop->path.xs[i] + nudge * c->tangent.xs[i];
    adjoint_of_outputs(c->adjoint, c->nudged, c->on);
    for (int i = 0; i < size; i++)
        c->on.xs[i] = (c->on.xs[i] - c->direct.xs[i]) * (1 / nudge);
}

static void pull_back(curvature *c, int j) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    int width = step_width(p);
    double dz[3 * MAX_SIZE];
    double sum[3 * MAX_SIZE];
    gather(p, point_at(p, c->tangent, j), dz);
    gather(p, point_at(p, c->on, j), sum);
    for (const span *s = p->live; s < p->live + p->live_count; s++)
        for (int i = s->first; i < s->first + s->count; i++)
            if (dz[i] != 0)
                add_live(p, sum, dz[i], c->steps + (j * width + i) * width);
    add_pulled_back(c->adjoint, j, c->on.xs + (j + 1) * p->nx, sum);
    for (int i = 0; i < p->nu; i++) {
        int entry = j * p->nu + i;
        c->on.us[entry] = input_is_saturated(loop, entry) ? 0 : sum[p->nx + i];
        add_scaled(sum, c->on.us[entry], loop->policy.gains + entry * p->nx, p->nx);
    }
    copy(c->on.xs + j * p->nx, sum, p->nx);
    copy(c->on.ws + j * p->nw, sum + p->nx + p->nu, p->nw);
}

/* The Hessian times the tangent's seed, which is `seed_size` usual sizes, from step `from` on. */
static void second_adjoint(curvature *c, int from, double seed_size) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    difference_outputs(c, c->nudge / larger(seed_size, push_forward(c, from)));
    for (int j = p->N - 1; j >= from; j--)
        pull_back(c, j);
    loop->meter.work += 1.2 * (p->N - from) * step_width(p) * (step_width(p) + 2 * p->nx);
}

static void keep_column(const curvature *c, int i, int count, double *matrix) {
    const closed_loop *loop = c->adjoint->loop;
    const double *column = c->on.us + loop->policy.k * loop->problem->nu;
    for (int m = i; m < count; m++) {
        matrix[i * count + m] = isfinite(column[m]) ? column[m] : 0;
        matrix[m * count + i] = matrix[i * count + m];
    }
}

void hessian_in_inputs(curvature *c, int count, double *hessian) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    int first = loop->policy.k * p->nu;
    prepare(c, p->nx + p->nu);
    for (int i = 0; i < count; i++) {
        clear(c->tangent.xs, path_size(p));
        c->tangent.us[first + i] = 1;
        second_adjoint(c, (first + i) / p->nu, 1 / p->sizes.inputs[i % p->nu]);
        keep_column(c, i, count, hessian);
    }
    clear(c->adjoint->weights, p->rows);
}

void metric_in_inputs(curvature *c, int count, double *metric) {
    closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    int first = loop->policy.k * p->nu;
    loop_roll(loop, loop->policy.k, p->N);
    linearise(c->adjoint, p->N);
    clear(c->steps, p->N * step_width(p) * step_width(p));
    for (int i = 0; i < count; i++) {
        int from = (first + i) / p->nu;
        clear(c->tangent.xs, path_size(p));
        clear(c->on.xs, path_size(p));
        c->tangent.us[first + i] = 1;
        push_forward(c, from);
        for (int m = 0; m < state_count(p); m++)
            c->on.xs[m] = c->tangent.xs[m] / pow(p->sizes.states[m % p->nx], 2) / p->N;
        for (int j = p->N - 1; j >= from; j--)
            pull_back(c, j);
        keep_column(c, i, count, metric);
    }
}

/* Column i of the Hessian in ξ, which is a coordinate of block b. */
static void xi_column(curvature *c, int b, int i, double *column) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    const block *seeded = p->blocks + b;
    int k = loop->policy.k;
    int size = seeded->set->size;
    clear(c->tangent.xs, path_size(p));
    for (int m = 0; m < size; m++)
        block_point(p, c->tangent, b)[m] = seeded->set->axes[m * size + i - seeded->first];
    if (loop->recalls && b <= k)
        push_through_past(c);
    second_adjoint(c, b <= k ? k : seeded->step, 1);
    if (b <= k)
        pull_back_start(c->adjoint, c->on, column);
    for (int later = b <= k ? k + 1 : b; later <= p->N; later++)
        set_pull_back(p->blocks[later].set, block_point(p, c->on, later),
                      column + p->blocks[later].first);
    zero_non_finite(column, p->dimension);
}

void hessian_in_xi(curvature *c, double *hessian) {
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    prepare(c, step_width(p));
    for (int b = loop->first_block; b <= p->N; b++) {
        const block *seeded = p->blocks + b;
        for (int i = seeded->first; i < seeded->first + seeded->set->size; i++) {
            double *column = hessian + i * p->dimension;
            /* Most of a recalled past is not read again. */
            bool idle = loop->recalls && b < loop->policy.k && c->adjoint->on_xi[i] == 0;
            clear(column, p->dimension);
            if (seeded->set->wide[i - seeded->first] && !idle)
                xi_column(c, b, i, column);
        }
    }
    for (int i = p->blocks[loop->first_block].first; i < p->dimension; i++)
        for (int m = i + 1; m < p->dimension; m++)
            hessian[m * p->dimension + i] = hessian[i * p->dimension + m];
    clear(c->adjoint->weights, p->rows);
}

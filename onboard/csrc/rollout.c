/* The policy flown on the model under one scenario, and the gradient of a row of the outcome. */
#include "internal.h"

/* Rough costs on one core of a desktop. They ration a solve's work the same way on every run. */
double step_ns(void) { return 45 + 1.0 * uaro_model.step_operations; }
double outputs_ns(const description *d) { return 0.8 * uaro_model.output_operations + d->rows; }

static int finite_all(const double *values, int count) {
    double sum = 0;
    FOR(i, count) sum += values[i];
    return isfinite(sum);
}

static const double *root_box(const description *d, int k) {
    return d->root_boxes + d->schedule[k] * (2 + d->seed_count) * d->nx;
}

/* Newton's method from `next`, without leaving the box of states. */
static int find_root(const description *d, int k, const double **arguments, double *next) {
    const double *lower = root_box(d, k), *upper = lower + d->nx;
    double point[MAX_SIZE];
    arguments[3] = point;
    FOR(iteration, d->newton_iterations) {
        int moved = iteration == 0, settled = 1;
        FOR(i, d->nx) {
            double inside = fmin(fmax(next[i], lower[i]), upper[i]);
            moved = moved || inside != point[i];
            point[i] = inside;
        }
        if (!moved) return 0;
        uaro_model.steps[d->schedule[k]](arguments, &next, 0, 0, 0);
        if (!finite_all(next, d->nx)) return 0;
        FOR(i, d->nx)
            settled &= fabs(next[i] - point[i]) <= d->root_tolerance * (1 + fabs(point[i]));
        if (settled) return 1;
    }
    return 0;
}

/* `next` holds a guess on entry. With `retry`, a lost root is replaced by the first one found. */
int next_state(const description *d, int k, const double *x, const double *u, const double *w,
               double *next, int retry) {
    const double *arguments[] = {x, u, w, x};
    if (!d->implicit_at[d->schedule[k]]) {
        uaro_model.steps[d->schedule[k]](arguments, &next, 0, 0, 0);
        return finite_all(next, d->nx);
    }
    if (find_root(d, k, arguments, next)) return 1;
    FOR(seed, retry ? d->seed_count : 0) {
        COPY(next, root_box(d, k) + (2 + seed) * d->nx, d->nx);
        if (find_root(d, k, arguments, next)) return 1;
    }
    return 0;
}

/* The step whose state decides a row. */
int row_step(const description *d, int row) {
    return row < d->outputs ? d->output_steps[row] : (row - d->outputs) % (d->N * d->nu) / d->nu;
}

/* Take the future of `scenario`; the past stays as it was flown. */
void load(solve *s, const double *scenario) {
    const description *d = s->d;
    int left = d->N - s->k, first = (s->k + 1) * d->nx;
    s->aim = NOT_STEERED;
    if (d->implicit) COPY(s->xs + first, scenario + first, left * d->nx);
    COPY(s->ws + s->k * d->nw, scenario + (d->N + 1) * d->nx + s->k * d->nw, left * d->nw);
}

void choose_input(solve *s, int j) {
    const description *d = s->d;
    const double *x = s->xs + j * d->nx, *reference = d->reference + j * d->nx;
    FOR(i, d->nu) {
        const double *gain = d->gains + (j * d->nu + i) * d->nx;
        double u = 0, width = d->upper[i] - d->lower[i], scale = width > 0 ? 2 / width : 1;
        for (int n = s->level[j]; n < s->level[j + 1]; n++)
            u += s->shares[n] * s->nodes[n * d->nu + i];
        FOR(m, d->nx) u += gain[m] * (x[m] - reference[m]);
        s->us[j * d->nu + i] = !s->clip          ? u
                               : u < d->lower[i] ? d->lower[i]
                               : u > d->upper[i] ? d->upper[i]
                                                 : u;
        s->values[d->outputs + j * d->nu + i] = (u - d->upper[i]) * scale;
        s->values[d->outputs + (d->N + j) * d->nu + i] = (d->lower[i] - u) * scale;
    }
}

static double coordinate(const solve *s, int j, const axis *a) {
    const description *d = s->d;
    const double *reading = a->reading;
    double z = 0;
    FOR(i, d->nx) z += *reading++ * s->xs[(j + 1) * d->nx + i];
    FOR(i, d->nx) z += *reading++ * s->xs[j * d->nx + i];
    FOR(i, d->nu) z += *reading++ * s->us[j * d->nu + i];
    FOR(i, d->nw) z += *reading++ * s->ws[j * d->nw + i];
    return z;
}

/* Axis.shares of uaro/scenario_tree.py. Returns the number of branches. */
static int axis_shares(const axis *a, double z, int slope, double *shares) {
    int count = a->knot_count + a->degree - 1, piece = 0;
    while (piece < a->knot_count - 2 && z > a->knots[piece + 1]) piece++;
    double left = a->knots[piece], right = a->knots[piece + 1], whole = slope ? 0 : 1;
    FOR(i, count) shares[i] = 0;
    if (a->degree == 1) {
        shares[piece + 1] = (slope ? 1 : z - left) / (right - left);
        shares[piece] = whole - shares[piece + 1];
        return count;
    }
    double before = a->knots[piece > 0 ? piece - 1 : 0];
    double after = a->knots[piece + 2 < a->knot_count ? piece + 2 : piece + 1];
    shares[piece] = (z - right) * (slope ? 2 : z - right) / ((right - before) * (right - left));
    shares[piece + 2] = (z - left) * (slope ? 2 : z - left) / ((after - left) * (right - left));
    shares[piece + 1] = whole - shares[piece] - shares[piece + 2];
    return count;
}

/* The shares of step j's branches, or their derivative along one axis, in scratch[0]. */
static double *branch_weights(solve *s, int j, int slope_along) {
    const branching *b = s->d->branchings + j;
    double *weights = s->scratch[0], *shares = s->scratch[1];
    int size = 1;
    weights[0] = 1;
    FOR(a, b->axis_count) {
        int count =
            axis_shares(b->axes + a, coordinate(s, j, b->axes + a), a == slope_along, shares);
        for (int n = size - 1; n >= 0; n--) {
            double weight = weights[n];
            FOR(c, count) weights[n * count + c] = weight * shares[c];
        }
        size *= count;
    }
    return weights;
}

/* The shares of the nodes at step j + 1. */
void branch(solve *s, int j) {
    if (j >= s->k + s->depth) return;
    const double *weights = branch_weights(s, j, -1);
    double *children = s->shares + s->level[j + 1];
    int count = s->d->branchings[j].branches;
    for (int n = s->level[j]; n < s->level[j + 1]; n++)
        FOR(c, count) *children++ = s->shares[n] * weights[c];
}

/* Fly steps `from` to `until`. Rows decided by then get their values, infinite if not finite. */
int roll(solve *s, int from, int until) {
    const description *d = s->d;
    int finite = 1;
    for (int j = from; j < until; j++) {
        double *x = s->xs + j * d->nx;
        choose_input(s, j);
        if (!next_state(d, j, x, s->us + j * d->nu, s->ws + j * d->nw, x + d->nx, 1)) {
            COPY(x + d->nx, x, d->nx);
            finite = 0;
        }
        branch(s, j);
    }
    if (until < d->N) choose_input(s, until);
    const double *arguments[] = {s->xs, s->us, s->ws};
    uaro_model.outputs(arguments, &s->values, 0, 0, 0);
    FOR(r, d->outputs) s->values[r] = isnan(s->values[r]) ? INFINITY : s->values[r] / d->scales[r];
    if (!finite) s->values[COST] = INFINITY;
    s->work_ns +=
        (until - from) * step_ns() * (d->implicit ? 4 : 1) + outputs_ns(d) + 2 * s->node_count;
    return finite;
}

double roll_row(solve *s, int from, int row) {
    return roll(s, from, row_step(s->d, row)) ? s->values[row] : INFINITY;
}

/* Pass the gradient in the next level's shares back to step j's shares, states and disturbance. */
static void unbranch(solve *s, int j, const double *on_children, double *on_shares) {
    const description *d = s->d;
    const branching *b = d->branchings + j;
    int count = s->level[j + 1] - s->level[j];
    FOR(a, b->axis_count) {
        const double *slopes = branch_weights(s, j, a), *reading = b->axes[a].reading;
        double on_z = 0;
        FOR(n, count)
            FOR(c, b->branches)
                on_z += s->shares[s->level[j] + n] * on_children[n * b->branches + c] * slopes[c];
        FOR(i, d->nx) s->on_x[(j + 1) * d->nx + i] += on_z * *reading++;
        FOR(i, d->nx) s->on_x[j * d->nx + i] += on_z * *reading++;
        FOR(i, d->nu) s->on_u[j * d->nu + i] += on_z * *reading++;
        FOR(i, d->nw) s->on_w[j * d->nw + i] += on_z * *reading++;
    }
    const double *weights = branch_weights(s, j, -1);
    FOR(n, count)
        FOR(c, b->branches) on_shares[n] += on_children[n * b->branches + c] * weights[c];
}

/* Add to the direct gradients what flows back through the dynamics and the policy. */
void propagate(solve *s, int until) {
    const description *d = s->d;
    double by_x[MAX_SIZE], by_u[MAX_SIZE], by_w[MAX_SIZE], *results[] = {by_x, by_u, by_w};
    double *on_shares = s->scratch[2], *on_children = s->scratch[3];
    for (int j = until < d->N ? until : d->N - 1; j >= s->k; j--) {
        double *on_x = s->on_x + j * d->nx, *on_u = s->on_u + j * d->nu;
        const double *x = s->xs + j * d->nx, *u = s->us + j * d->nu;
        int count = s->level[j + 1] - s->level[j];
        ZERO(on_shares, count);
        if (j < until) {
            const double *arguments[] = {x, u, s->ws + j * d->nw, x + d->nx, on_x + d->nx};
            if (j < s->k + s->depth) unbranch(s, j, on_children, on_shares);
            uaro_model.step_adjoints[d->schedule[j]](arguments, results, 0, 0, 0);
            FOR(i, d->nx) on_x[i] += isfinite(by_x[i]) ? by_x[i] : 0;
            FOR(i, d->nu) on_u[i] += isfinite(by_u[i]) ? by_u[i] : 0;
            FOR(i, d->nw) s->on_w[j * d->nw + i] += isfinite(by_w[i]) ? by_w[i] : 0;
        }
        FOR(i, d->nu) {
            if (s->clip && (u[i] <= d->lower[i] || u[i] >= d->upper[i])) on_u[i] = 0;
            FOR(m, d->nx) on_x[m] += on_u[i] * d->gains[(j * d->nu + i) * d->nx + m];
            FOR(n, count) on_shares[n] += on_u[i] * s->nodes[(s->level[j] + n) * d->nu + i];
        }
        double *swap = on_children;
        on_children = on_shares, on_shares = swap;
    }
    s->work_ns += 1.7 * (until - s->k) * step_ns() + 2 * outputs_ns(d) + 6 * s->node_count;
}

static void keep_finite(double *values, int count) {
    FOR(i, count)
        if (!isfinite(values[i])) values[i] = 0;
}

/* The gradients of a row of the last rollout. */
void row_gradient(solve *s, int row) {
    const description *d = s->d;
    int states = (d->N + 1) * d->nx, inputs = d->N * d->nu;
    if (row < d->outputs) {
        const double *arguments[] = {s->xs, s->us, s->ws, s->weights};
        double *results[] = {s->on_x, s->on_u, s->on_w};
        s->weights[row] = 1 / d->scales[row];
        uaro_model.outputs_adjoint(arguments, results, 0, 0, 0);
        s->weights[row] = 0;
        keep_finite(s->on_x, states), keep_finite(s->on_u, inputs),
            keep_finite(s->on_w, d->N * d->nw);
    } else {
        int entry = (row - d->outputs) % inputs, i = entry % d->nu;
        ZERO(s->on_x, states), ZERO(s->on_u, inputs), ZERO(s->on_w, d->N * d->nw);
        s->on_u[entry] = (row < d->outputs + inputs ? 2 : -2) / (d->upper[i] - d->lower[i]);
    }
    propagate(s, row_step(d, row));
}

/* Whether the input is a mean of its nodes, so that bounding them keeps it inside U. */
int input_is_bounded(const solve *s, int j, int i) {
    const description *d = s->d;
    return d->averaged[j * d->nu + i] || d->upper[i] == d->lower[i];
}

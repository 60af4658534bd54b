/* One SQP step on the pool's scenarios: minimise γ over the nodes' inputs.
 *
 * Steps are taken in full. A bad one only raises the damping, since nothing here is flown until
 * the search has checked it. */
#include "dense_qp.h"

enum { MAX_VARIABLES = 160, MAX_PER_ROW = 32 };
#define SLACK_PRICE 1e3
#define FIRST_RADIUS 0.25 /* of an input's range */

typedef struct {
    int scenario, row;
    double priority, multiplier;
} choice;

struct reduced {
    int n, rows, most_rows, per_row, learnt;
    double damping, radius, price, last_cost_ns;
    choice *chosen, *candidates;
    double *unit; /* variables are scaled so that the metric has a unit diagonal */
    double *metric, *curvature, *move, *pull; /* pull: the Lagrangian's gradient before the move */
    int *bounded;
    dense_qp qp; /* in the move, then γ and the slack */
};

static int step_of(const solve *s, int node) {
    int j = s->k;
    while (s->level[j + 1] <= node) j++;
    return j;
}

/* The description's metric, averaged over the paths of the tree. */
static void lift_metric(const solve *s, reduced *r) {
    const description *d = s->d;
    int n = r->n, nu = d->nu;
    FOR(a, n / nu)
        for (int b = a, j = step_of(s, a); b < n / nu; b++) {
            int l = step_of(s, b), early = s->level[j + 1] - s->level[j],
                late = s->level[l + 1] - s->level[l];
            double weight = 1.0 / early;
            if (l <= s->k + s->depth)
                weight = (b - s->level[l]) / (late / early) == a - s->level[j] ? 1.0 / late : 0;
            FOR(i, nu)
                FOR(m, nu)
                    r->metric[(a * nu + i) * n + b * nu + m] =
                        r->metric[(b * nu + m) * n + a * nu + i] =
                            weight * d->metric[(j * nu + i) * d->N * nu + l * nu + m];
        }
    FOR(a, n) r->unit[a] = r->metric[a * n + a] > 0 ? 1 / sqrt(r->metric[a * n + a]) : 1;
    FOR(a, n)
        FOR(b, n) r->metric[a * n + b] *= r->unit[a] * r->unit[b];
    FOR(a, n) r->metric[a * n + a] = 1 + 1e-6;
}

reduced *open_reduced(solve *s) {
    const description *d = s->d;
    reduced *r = NEW(s, reduced, 1);
    int last = d->N;
    while (last > s->k + 1 && s->level[last] * d->nu > MAX_VARIABLES) last--;
    int n = r->n = s->level[last] * d->nu;
    r->per_row = (int)fmin(MAX_PER_ROW, 3 + 5 * n / s->row_count);
    r->most_rows = n + s->row_count + 24;
    r->damping = 1e-2, r->radius = FIRST_RADIUS, r->price = 1;
    r->chosen = NEW(s, choice, r->most_rows);
    r->candidates = NEW(s, choice, (s->row_count + 1) * MAX_PER_ROW + r->most_rows);
    r->unit = NEW(s, double, n), r->move = NEW(s, double, n), r->pull = NEW(s, double, n);
    r->metric = NEW(s, double, (n * n)), r->curvature = NEW(s, double, (n * n));
    r->bounded = NEW(s, int, n);
    FOR(a, n) r->bounded[a] = input_is_bounded(s, step_of(s, a / d->nu), a % d->nu);
    lift_metric(s, r);
    FOR(a, n * n) r->curvature[a] = r->damping * r->metric[a];
    open_qp(s, &r->qp, n + 2, r->most_rows);
    return r;
}

double step_cost_ns(const reduced *r) { return r->last_cost_ns; }

static int by_priority(const void *left, const void *right) {
    const choice *a = left, *b = right;
    if (a->priority != b->priority) return a->priority < b->priority ? -1 : 1;
    return a->row != b->row ? a->row - b->row : a->scenario - b->scenario;
}

static int by_scenario(const void *left, const void *right) {
    const choice *a = left, *b = right;
    return a->scenario != b->scenario ? a->scenario - b->scenario : a->row - b->row;
}

/* For each scenario, the last step up to which an earlier one is the same. */
static void find_shared_steps(const solve *s, int *shared) {
    const description *d = s->d;
    int size = scenario_size(d);
    FOR(p, s->count) {
        const double *xs = s->pool + p * size, *ws = xs + (d->N + 1) * d->nx;
        shared[p] = p ? s->k : -1;
        FOR(q, p) {
            int j = s->k, apart = (q - p) * size;
            while (j < d->N &&
                   !memcmp(ws + j * d->nw, ws + j * d->nw + apart, d->nw * sizeof *ws) &&
                   !memcmp(xs + (j + 1) * d->nx, xs + (j + 1) * d->nx + apart, d->nx * sizeof *xs))
                j++;
            if (j > shared[p]) shared[p] = j;
        }
    }
}

/* The QP's rows: those that bound the last step, and then those nearest to binding. */
static void choose_rows(const solve *s, reduced *r) {
    const description *d = s->d;
    int shared[UARO_MAX_SCENARIOS], count = 0;
    find_shared_steps(s, shared);
    FOR(i, r->rows)
        if (r->chosen[i].multiplier > 0)
            r->candidates[count] = r->chosen[i], r->candidates[count++].priority = -1;
    int kept = count;
    FOR(i, s->row_count) {
        int row = s->row_list[i], found = 0, step = row_step(d, row);
        choice *best = r->candidates + count;
        double limit = row == COST ? s->worst[row] : fmax(s->worst[row], 0);
        double unit = 1 / (spread(s, row) + 0.02);
        FOR(p, s->count) {
            double distance = (limit - s->table[p * d->rows + row]) * unit;
            if (step <= shared[p] || (found == r->per_row && distance >= best[found - 1].priority))
                continue;
            int at = found < r->per_row ? found++ : found - 1;
            for (; at > 0 && best[at - 1].priority > distance; at--) best[at] = best[at - 1];
            best[at] = (choice){p, row, distance, 0};
        }
        FOR(place, found) {
            choice c = best[place];
            int known = 0;
            FOR(l, kept)
                known |= r->candidates[l].row == row && r->candidates[l].scenario == c.scenario;
            c.priority = row == COST && !place ? -2 : (c.priority + 0.02) * place;
            if (!known) r->candidates[count++] = c;
        }
    }
    qsort(r->candidates, (size_t)count, sizeof(choice), by_priority);
    r->rows = count < r->most_rows ? count : r->most_rows;
    COPY(r->chosen, r->candidates, r->rows);
    qsort(r->chosen, (size_t)r->rows, sizeof(choice), by_scenario);
}

/* The chosen rows' gradients; column-major, with γ and the slack last. */
static void linearise(solve *s, reduced *r) {
    const description *d = s->d;
    int m = r->rows, n = r->n;
    FOR(i, m) {
        choice c = r->chosen[i];
        if (i == 0 || c.scenario != r->chosen[i - 1].scenario) {
            int until = 0;
            for (int l = i; l < m && r->chosen[l].scenario == c.scenario; l++)
                until = (int)fmax(until, row_step(d, r->chosen[l].row));
            load(s, s->pool + c.scenario * scenario_size(d));
            roll(s, s->k, until);
        }
        row_gradient(s, c.row);
        for (int j = s->k, a = 0; a < n; j++)
            for (int node = s->level[j]; node < s->level[j + 1]; node++)
                FOR(l, d->nu) {
                    r->qp.matrix[a * m + i] = s->shares[node] * s->on_u[j * d->nu + l] * r->unit[a];
                    a++;
                }
        r->qp.matrix[n * m + i] = c.row == COST ? -1 : 0;
        r->qp.matrix[(n + 1) * m + i] = c.row == COST ? 0 : -1;
        r->qp.room[i] = (c.row == COST ? s->worst[COST] : -s->margin[c.row]) -
                        s->table[c.scenario * d->rows + c.row];
    }
    check_deadline(s);
}

static double pull(const reduced *r, int a) {
    double sum = 0;
    FOR(i, r->rows) sum += r->chosen[i].multiplier * r->qp.matrix[a * r->rows + i];
    return sum;
}

/* Powell's damped BFGS update. */
static void learn(reduced *r) {
    int n = r->n;
    double change[n], pushed[n], expected = 0, seen = 0;
    FOR(a, n) {
        change[a] = pull(r, a) - r->pull[a], pushed[a] = 0;
        FOR(b, n) pushed[a] += r->curvature[a * n + b] * r->move[b];
        expected += r->move[a] * pushed[a], seen += r->move[a] * change[a];
    }
    if (!(expected > 1e-14)) return;
    if (seen < 0.2 * expected) {
        double mix = 0.8 * expected / (expected - seen);
        FOR(a, n) change[a] = mix * change[a] + (1 - mix) * pushed[a];
        seen = 0.2 * expected;
    }
    FOR(a, n)
        FOR(b, n)
            r->curvature[a * n + b] +=
                change[a] * change[b] / seen - pushed[a] * pushed[b] / expected;
}

static int find_move(solve *s, reduced *r) {
    const description *d = s->d;
    dense_qp *qp = &r->qp;
    int n = r->n, width = n + 2;
    FOR(a, n) {
        int i = a % d->nu;
        FOR(b, n)
            qp->hessian[a * width + b] =
                r->curvature[a * n + b] + r->damping * r->metric[a * n + b];
        double down = r->radius * (d->upper[i] - d->lower[i]), up = down;
        if (r->bounded[a])
            down = fmin(down, s->nodes[a] - d->lower[i]), up = fmin(up, d->upper[i] - s->nodes[a]);
        qp->lower[a] = -fmax(down / r->unit[a], 1e-9), qp->upper[a] = fmax(up / r->unit[a], 1e-9);
    }
    qp->hessian[n * width + n] = qp->hessian[width * width - 1] = 1e-6;
    qp->gradient[n] = 1, qp->gradient[n + 1] = SLACK_PRICE;
    qp->lower[n] = -INFINITY, qp->lower[n + 1] = 0, qp->upper[n] = qp->upper[n + 1] = INFINITY;
    qp->rows = r->rows;
    if (!solve_qp(s, qp)) return 0;
    double total = 0;
    FOR(i, r->rows) {
        r->chosen[i].multiplier = qp->multipliers[i] > 1e-4 ? qp->multipliers[i] : 0;
        total += r->chosen[i].row == COST ? 0 : r->chosen[i].multiplier;
    }
    r->price = fmax(1, 1.5 * total);
    return 1;
}

static double merit(const solve *s, const reduced *r) {
    double over = 0;
    for (int i = 1; i < s->row_count; i++)
        over = fmax(over, s->worst[s->row_list[i]] + s->margin[s->row_list[i]]);
    return s->worst[COST] + r->price * over;
}

/* Take one step and evaluate the pool there. Returns the change in γ that the step promised, or NaN
 * if there is no step. While `closing`, steps shrink until they only restore the constraints. */
double improve(solve *s, reduced *r, int closing) {
    const description *d = s->d;
    double began_ns = s->work_ns, before[r->n];
    choose_rows(s, r);
    linearise(s, r);
    if (r->learnt) learn(r);
    if (closing) r->damping = fmax(8 * r->damping, 0.3);
    if (!find_move(s, r)) return NAN;
    double merit_before = merit(s, r);
    double promised = merit_before -
                      (s->worst[COST] + r->qp.solution[r->n] + r->price * r->qp.solution[r->n + 1]);
    COPY(before, s->nodes, r->n);
    r->learnt = 1;
    for (double length = 1;; length = length > 0.1 ? length / 4 : 0) {
        FOR(a, r->n) {
            int i = a % d->nu;
            r->move[a] = length * r->qp.solution[a], r->pull[a] = pull(r, a);
            s->nodes[a] = before[a] + r->move[a] * r->unit[a];
            if (r->bounded[a]) s->nodes[a] = fmin(fmax(s->nodes[a], d->lower[i]), d->upper[i]);
        }
        evaluate_pool(s);
        double share = (merit_before - merit(s, r)) / (fabs(promised) + 1e-9);
        if (!closing) r->damping *= share > 0.3 ? 0.2 : share > -1 ? 1 : 4;
        if (length == 0 || share > -10) break;
        r->radius /= 3;
    }
    r->last_cost_ns = s->work_ns - began_ns;
    return isfinite(merit(s, r)) ? fabs(r->qp.solution[r->n]) : NAN;
}

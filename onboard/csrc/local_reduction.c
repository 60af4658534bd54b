/* One step of the paper's Algorithm 1: local reduction on the steps that remain.
 *
 * It starts from the policy in hand and replaces it only with one that the hard search finds no
 * fault with and that has a lower bound. That is why the bound never rises. */
#include "internal.h"

enum { MAX_STEPS = 30, FIRST_DRAWS = 16 };
#define SMALL_BUDGET_NS 4e6
#define LARGE_BUDGET_NS 18e6
#define INPUT_EXCESS 0.02 /* of an input's half-range */
#define ROUNDING 1e-4
#define BOUND_BACK_OFF 1e-5
/* Shares of a row's spread, where the search cannot be exhaustive: what the steps aim for, and
 * what a constraint or the bound keeps in reserve for a hill that was not found. */
#define AIMED_MARGIN 0.04
#define KEPT_MARGIN 0.02
#define BOUND_MARGIN 0.02

static void open_pool(solve *s, int seed_count, const double *seeds) {
    const description *d = s->d;
    s->pool = NEW(s, double, UARO_MAX_SCENARIOS *scenario_size(d));
    s->table = NEW(s, double, UARO_MAX_SCENARIOS * d->rows);
    s->aims = NEW(s, int, UARO_MAX_SCENARIOS);
    s->pulls = NEW(s, double, d->rough ? UARO_MAX_SCENARIOS * (d->N + 1) * d->nx : 0);
    s->worst = NEW(s, double, d->rows), s->least = NEW(s, double, d->rows);
    s->margin = NEW(s, double, d->rows);
    s->row_list = NEW(s, int, d->rows);
    FOR(row, d->rows) {
        int step = row_step(d, row), i = (row - d->outputs) % d->nu;
        if (row < d->outputs ? step > s->k : step >= s->k && !input_is_bounded(s, step, i))
            s->row_list[s->row_count++] = row;
    }
    evaluate_pool(s);
    int bits = (d->N - s->k) * d->free_w;
    for (long corner = 0; bits <= 5 && !d->rough && corner < 1L << bits; corner++)
        draw(s, corner), add_scenario(s);
    FOR(i, bits > 5 || d->rough ? FIRST_DRAWS : 0)
        draw(s, d->rough ? STEERED : RANDOM), add_scenario(s);
    /* Fixed disturbances from another state would stand on the flanks of narrow peaks. */
    FOR(p, d->rough ? 0 : seed_count)
        load(s, seeds + p * scenario_size(d)), sample(s, s->row_count);
}

static int exhaustive(const solve *s) { return s->d->N - s->k <= s->d->exhaustive_steps; }

static int holds(const solve *s) {
    /* Deep saturation flattens the rows, and hides hills from the search. */
    FOR(i, s->row_count)
        if (s->row_list[i] >= s->d->outputs && s->worst[s->row_list[i]] > INPUT_EXCESS) return 0;
    return isfinite(s->worst[COST]) && violation(s, exhaustive(s) ? 0 : KEPT_MARGIN) <= TOLERANCE;
}

/* Aim further inside each limit that the last step or search has passed. */
static void widen_margins(solve *s, double overshoot) {
    for (int i = 1; i < s->row_count && s->row_list[i] < s->d->outputs; i++) {
        int row = s->row_list[i];
        double base = 1e-5 + (exhaustive(s) ? 3e-4 : AIMED_MARGIN) * spread(s, row);
        double passed = fmin(fmax(s->worst[row], 0), 0.01 * spread(s, row));
        s->margin[row] = fmax(base, s->margin[row] / 2 + overshoot * passed);
    }
}

/* Step and search in turn. `best` becomes the best policy that the light search passed. */
static void reduce(solve *s, double *best) {
    int size = s->node_count * s->d->nu, closing = 0;
    double budget_ns = exhaustive(s) && !s->d->rough ? SMALL_BUDGET_NS : LARGE_BUDGET_NS;
    double best_cost = holds(s) ? s->worst[COST] : INFINITY;
    reduced *r = open_reduced(s);
    widen_margins(s, 0);
    FOR(step, MAX_STEPS) {
        /* Without a policy that holds, time is better spent than saved. */
        double allowed_ns = isfinite(best_cost) ? budget_ns : 1.5 * budget_ns;
        if (step &&
            (s->work_ns + step_cost_ns(r) > allowed_ns || elapsed_s(s) > 0.5 * s->deadline_s))
            break;
        closing |= step && (s->work_ns + 3 * step_cost_ns(r) > allowed_ns ||
                            elapsed_s(s) > 0.3 * s->deadline_s || step > MAX_STEPS - 5);
        double promised = improve(s, r, closing);
        if (isnan(promised)) break;
        int settled = closing || promised < 1e-5 * (1 + fabs(s->worst[COST]));
        if (settled || !exhaustive(s) || step % 3 == 2) {
            double known = s->worst[COST];
            search(s, 0, 0);
            if (holds(s) && s->worst[COST] < best_cost)
                best_cost = s->worst[COST], COPY(best, s->nodes, size);
            if (holds(s) && settled && (closing || s->worst[COST] < known + 1e-5)) break;
        }
        widen_margins(s, settled ? 1 : 0);
    }
}

static void adopt(solve *s, const double *nodes) {
    COPY(s->nodes, nodes, s->node_count * s->d->nu);
    evaluate_pool(s);
}

/* Move back toward `safe` until the pool's scenarios hold. */
static void retreat(solve *s, const double *safe) {
    static const double shares[] = {0.1, 0.33, 0.6, 1};
    for (int i = 0; i < 4 && !holds(s); i++) {
        FOR(a, s->node_count * s->d->nu) s->nodes[a] += shares[i] * (safe[a] - s->nodes[a]);
        evaluate_pool(s);
    }
}

static double bound(const solve *s) {
    return s->worst[COST] + BOUND_BACK_OFF + (exhaustive(s) ? 0 : BOUND_MARGIN * spread(s, COST));
}

static int run(solve *s, int trusted, int seed_count, const double *seeds) {
    int size = s->node_count * s->d->nu;
    double *given = NEW(s, double, size), *best = NEW(s, double, size),
           *last = NEW(s, double, size);
    COPY(given, s->nodes, size), COPY(best, given, size);
    open_pool(s, seed_count, seeds);
    search(s, 0, 0);
    double given_cost = s->worst[COST], given_violation = violation(s, 0);
    if (isfinite(given_cost)) reduce(s, best);

    /* From here on the policy is judged as it flies, with its inputs saturated. */
    s->clip = 1;
    COPY(last, s->nodes, size);
    evaluate_pool(s);
    /* An earlier search may have missed what this one has found. Then the repair comes first. */
    int safe = given_violation <= (trusted ? ROUNDING : TOLERANCE);
    int better = safe || !trusted ? UARO_IMPROVED : UARO_REPAIRED;
    trusted &= safe;
    FOR(attempt, 2) {
        retreat(s, attempt ? given : best);
        if (!holds(s) || (safe && s->worst[COST] >= given_cost)) break;
        search(s, 1, 0);
        if (holds(s) && (!safe || s->worst[COST] < given_cost)) return better;
    }
    adopt(s, given);
    search(s, 1, trusted);
    if (trusted || violation(s, 0) <= TOLERANCE) return UARO_KEPT;

    /* Nothing was found that holds with a margin: take what comes nearest. */
    given_violation = isfinite(s->worst[COST]) ? violation(s, 0) : INFINITY;
    adopt(s, last);
    search(s, 1, 0);
    if (isfinite(s->worst[COST]) && violation(s, 0) < given_violation) return better;
    adopt(s, given);
    return UARO_KEPT;
}

static int write_answer(solve *s, int status, double *answer) {
    const description *d = s->d;
    double largest = -INFINITY;
    for (int i = 1; i < s->row_count && s->row_list[i] < d->outputs; i++)
        largest = fmax(largest, s->worst[s->row_list[i]]);
    choose_input(s, s->k);
    *answer++ = bound(s) * d->scales[COST], *answer++ = largest, *answer++ = s->count;
    *answer++ = (bound(s) - s->worst[COST]) * d->scales[COST];
    COPY(answer, s->us + s->k * d->nu, d->nu);
    COPY(answer + d->nu, s->nodes, s->node_count * d->nu);
    COPY(answer + d->nu + s->node_count * d->nu, s->pool, s->count * scenario_size(d));
    return status;
}

static int guarded(solve *s, const description *d, int k, int depth, int trusted, int seed_count,
                   const double *history, const double *nodes, const double *seeds,
                   double *answer) {
    jmp_buf abandon;
    s->abandon = &abandon;
    switch (setjmp(abandon)) {
    case 0: break;
    case UARO_LATE: return UARO_LATE;
    default: return UARO_FAILED;
    }
    open_solve(s, d, k, depth, history);
    COPY(s->nodes, nodes, s->node_count * d->nu);
    return write_answer(s, run(s, trusted, seed_count, seeds), answer);
}

int uaro_solve(const description *d, int k, int depth, int trusted, int seed_count,
               double deadline_s, const double *history, const double *nodes, const double *seeds,
               double *answer) {
    solve s = {.deadline_s = deadline_s};
    int status = guarded(&s, d, k, depth, trusted, seed_count, history, nodes, seeds, answer);
    close_solve(&s);
    return status;
}

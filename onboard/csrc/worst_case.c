/* Moves that make one scenario worse for one row; offline/worst_case.py has the same ones.
 * Each works on the solve's current path. */
#include "internal.h"

enum { ZOOMS = 14, SLIDE_POINTS = 9, SLIDE_ZOOMS = 4 };

/* The Hamiltonian of step j: the pull on its next state, and the aimed row's direct part. */
static double score(solve *s, int j, const double *state) {
    const description *d = s->d;
    double sum = 0;
    if (s->target) {
        FOR(i, d->nx) sum -= (state[i] - s->target[i]) * (state[i] - s->target[i]);
        return sum;
    }
    if (s->aim >= 0) {
        const double *arguments[] = {s->xs, s->us, s->ws};
        uaro_model.outputs(arguments, &s->values, 0, 0, 0);
        sum = s->values[s->aim] / d->scales[s->aim];
    }
    FOR(i, d->nx) sum += s->pull[(j + 1) * d->nx + i] * state[i];
    return sum;
}

/* The w and the root that score highest at step j, by a scan of W and then by halving. */
static void push_furthest(solve *s, int j) {
    const description *d = s->d;
    const double *x = s->xs + j * d->nx, *u = s->us + j * d->nu;
    const double *seeds = d->root_boxes + (d->schedule[j] * (2 + d->seed_count) + 2) * d->nx;
    double *w = s->ws + j * d->nw, *next = s->xs + (j + 1) * d->nx, best = -INFINITY;
    double best_w[MAX_SIZE], best_state[MAX_SIZE], state[MAX_SIZE], v[MAX_SIZE];
    int roots = d->implicit_at[d->schedule[j]] ? d->seeds_per_point : 1;
    int scanned = d->scan_count * roots, trials = scanned + ZOOMS * 2 * d->nw;
    COPY(best_w, w, d->nw), COPY(best_state, next, d->nx);
    for (int t = -1; t < trials; t++) {
        COPY(state, best_state, d->nx);
        if (t >= scanned) {
            int move = t - scanned, zoom = move / (2 * d->nw);
            to_unit(d, best_w, v);
            v[move / 2 % d->nw] += ldexp(move % 2 ? d->spacing : -d->spacing, -zoom - 1);
            project_unit(d, v), from_unit(d, v, w);
        } else if (t >= 0) {
            COPY(w, d->scan + t / roots * d->nw, d->nw);
            if (roots > 1) COPY(state, seeds + t % d->seed_count * d->nx, d->nx);
        }
        if (!next_state(d, j, x, u, w, state, t < 0)) continue;
        double value = score(s, j, state);
        if (value > best) best = value, COPY(best_w, w, d->nw), COPY(best_state, state, d->nx);
    }
    COPY(w, best_w, d->nw), COPY(next, best_state, d->nx);
    s->work_ns += trials * ((25.0 + uaro_model.step_operations) * (roots > 1 ? 6 : 1) +
                            (s->aim >= 0 ? 2 * uaro_model.output_operations : 0));
    check_deadline(s);
}

/* The maximum principle: a steered path finds its peaks wherever the states have moved them. */
void follow(solve *s, int from) {
    if (s->aim >= 0) roll(s, from, s->d->N);
    for (int j = from; s->aim != NOT_STEERED && j < s->d->N; j++) {
        choose_input(s, j);
        push_furthest(s, j);
        branch(s, j);
    }
}

/* Steer by the costates of `row`, up to `passes` times; the path ends at the best. */
static double steer(solve *s, int row, int passes) {
    const description *d = s->d;
    int states = (d->N + 1) * d->nx, aim = d->reads_w && row < d->outputs ? row : NO_ROW, won = 0;
    double best = roll_row(s, s->k, row), top[scenario_size(d)], pull[states];
    COPY(top, s->path, scenario_size(d));
    FOR(pass, passes) {
        row_gradient(s, row);
        COPY(s->pull, s->on_x, states);
        s->aim = aim;
        follow(s, s->k);
        double value = roll_row(s, s->k, row);
        if (!(value >= best - 1e-8)) continue;
        int settled = value < best + 1e-7;
        best = value, won = 1, COPY(top, s->path, scenario_size(d)), COPY(pull, s->pull, states);
        if (settled) break;
    }
    load(s, top);
    if (won) s->aim = aim, COPY(s->pull, pull, states);
    return best;
}

/* A RANDOM scenario, a STEERED one, or with `corner` ≥ 0 the corner sequence that its bits name. */
void draw(solve *s, long corner) {
    const description *d = s->d;
    static const double inside_shares[] = {0, 0.3, 0.3, 1}, held_shares[] = {0, 0, 0.6, 0.9};
    int named = corner >= 0;
    double inside = named ? 0 : inside_shares[(int)(4 * uniform(s))];
    double held = named ? 0 : held_shares[(int)(4 * uniform(s))], v[MAX_SIZE];
    for (int j = s->k; j < d->N; j++) {
        if (j == s->k || uniform(s) >= held) {
            double reach = d->kind == CUBE || uniform(s) < inside ? 1 : 30;
            FOR(i, d->nw) {
                double anywhere = 2 * uniform(s) - 1;
                if (named && is_wide(d, i)) anywhere = corner & 1 ? 1 : -1, corner >>= 1;
                v[i] = d->kind == CUBE && uniform(s) >= inside ? copysign(1, anywhere)
                                                               : reach * anywhere;
            }
            project_unit(d, v);
        }
        from_unit(d, v, s->ws + j * d->nw);
        if (d->implicit) {
            int seed = d->schedule[j] * (2 + d->seed_count) + 2 + (int)(d->seed_count * uniform(s));
            COPY(s->xs + (j + 1) * d->nx, d->root_boxes + seed * d->nx, d->nx);
        }
    }
    s->aim = NOT_STEERED;
    if (corner == STEERED || (d->rough && !named && uniform(s) < 0.15)) {
        for (int j = s->k + 1; j <= d->N; j++) {
            double size = uniform(s) < 0.15 ? 0 : 1;
            FOR(i, d->nx) s->pull[j * d->nx + i] = size * (2 * uniform(s) - 1) / d->state_sizes[i];
        }
        s->aim = NO_ROW;
        follow(s, s->k);
    }
}

typedef struct {
    double *size, *moved, *slope;
} mover;

/* One sign-based move of step j's disturbance. Returns the gain that the gradient promises. */
static double move(solve *s, int j, mover m) {
    const description *d = s->d;
    int nw = d->nw, width = d->kind == CUBE ? 1 : nw;
    double v[MAX_SIZE], target[MAX_SIZE], slope[MAX_SIZE], promise = 0;
    double *size = m.size + j * nw, *moved = m.moved + j * nw, *previous = m.slope + j * nw;
    to_unit(d, s->ws + j * nw, v);
    FOR(i, nw) {
        slope[i] = 0;
        FOR(l, nw) slope[i] += s->on_w[j * nw + l] * d->axes[l * nw + i];
    }
    for (int first = 0; first < nw; first += width) {
        double before = 0, now = 0, length = 0, norm = 0;
        for (int i = first; i < first + width; i++) {
            before += previous[i] * moved[i], now += slope[i] * moved[i];
            length += moved[i] * moved[i], norm += slope[i] * slope[i];
        }
        /* A reversed gradient shrinks the move to the secant's zero. */
        if (now < 0) size[first] = sqrt(length) * fmin(fmax(now / (now - before), 0.05), 0.8);
        if (now > 0) size[first] = fmin(1.4 * size[first], d->kind == CUBE ? 2 : 20);
        for (int i = first; i < first + width; i++)
            target[i] = v[i] + (norm > 0 ? size[first] * slope[i] / sqrt(norm) : 0);
    }
    project_unit(d, target), from_unit(d, target, s->ws + j * nw);
    FOR(i, nw) moved[i] = target[i] - v[i], previous[i] = slope[i], promise += moved[i] * slope[i];
    return promise;
}

/* Climb to a local maximum of `row`, and leave the path there. */
double climb(solve *s, int row, int iterations, double first_move) {
    const description *d = s->d;
    int count = d->N * d->nw, until = row_step(d, row), gained = 0;
    double size[count], moved[count], slope[count], top[scenario_size(d)], best = -INFINITY;
    FOR(i, count) size[i] = d->rough ? d->spacing : first_move, moved[i] = slope[i] = 0;
    /* A costate is right only once the later steps stand on their peaks. */
    if (d->rough) steer(s, row, d->reads_w ? 3 : 1);
    for (int iteration = 0;; iteration++) {
        double value = roll_row(s, s->k, row), promise = 0;
        if (!gained || value > best) best = value, gained = 1, COPY(top, s->path, scenario_size(d));
        if (iteration == iterations || !isfinite(value)) break;
        row_gradient(s, row);
        for (int j = s->k; j < until; j++) promise += move(s, j, (mover){size, moved, slope});
        if (!(promise > 3e-7)) break;
    }
    load(s, top);
    check_deadline(s);
    return d->rough ? steer(s, row, 1) : best;
}

/* Try every scan point at each step in turn. This crosses valleys that gradients cannot. */
double sweep(solve *s, int row) {
    const description *d = s->d;
    double best = roll_row(s, s->k, row), top[scenario_size(d)];
    COPY(top, s->path, scenario_size(d));
    for (int j = s->k; j < row_step(d, row); j++) {
        FOR(point, d->scan_count) {
            COPY(s->ws + j * d->nw, d->scan + point * d->nw, d->nw);
            double value = roll_row(s, j, row);
            if (value > best) best = value, COPY(top, s->path, scenario_size(d));
        }
        load(s, top);
        roll_row(s, j, row);
        check_deadline(s);
    }
    return best;
}

/* Mirror a random stretch of one disturbance, or make it constant: on a long horizon the hills are
 * patterns of signs, which no gradient leads between. */
void mutate(solve *s, int row) {
    const description *d = s->d;
    int until = row_step(d, row), i = (int)(d->nw * uniform(s));
    double stop = uniform(s) < 0.5 ? 0.6 : 0.15, level = floor(3 * uniform(s)) - 1, v[MAX_SIZE];
    for (int j = s->k + (int)((until - s->k) * uniform(s)); j < until; j++) {
        to_unit(d, s->ws + j * d->nw, v);
        v[i] = level == 0 || level == v[i] ? -v[i] : level;
        project_unit(d, v), from_unit(d, v, s->ws + j * d->nw);
        if (uniform(s) < stop) break;
    }
}

/* Mirror one disturbance at a time. On a long horizon that is all of a sweep that is affordable. */
double flip(solve *s, int row) {
    const description *d = s->d;
    double best = roll_row(s, s->k, row), held[MAX_SIZE], v[MAX_SIZE];
    for (int j = s->k; j < row_step(d, row); j++) {
        double *w = s->ws + j * d->nw;
        FOR(i, d->nw) {
            COPY(held, w, d->nw);
            to_unit(d, w, v);
            v[i] = -v[i];
            project_unit(d, v), from_unit(d, v, w);
            double value = roll_row(s, j, row);
            if (value > best)
                best = value;
            else
                COPY(w, held, d->nw);
        }
        roll(s, j, j + 1);
    }
    check_deadline(s);
    return best;
}

/* The row's value when step j ends nearest to `target` and the later steps follow their pulls. */
static double through(solve *s, int row, int j, const double *target) {
    s->target = target;
    push_furthest(s, j);
    s->target = NULL;
    branch(s, j);
    follow(s, j + 1);
    return roll_row(s, j, row);
}

/* Move each step's next state between its two extremes, with the later steps kept on their peaks.
 * The worst state may be one in between, which only a peak's flank reaches. */
double slide(solve *s, int row) {
    const description *d = s->d;
    int nx = d->nx, states = (d->N + 1) * nx;
    double best = steer(s, row, 1), top[scenario_size(d)], pull[states];
    COPY(top, s->path, scenario_size(d));
    for (int j = s->k; j < row_step(d, row) - 1; j++) {
        double ends[2][MAX_SIZE], target[MAX_SIZE], centre = 0.5, found = -INFINITY;
        load(s, top), roll_row(s, s->k, row), row_gradient(s, row);
        COPY(pull, s->on_x, states);
        s->aim = NO_ROW;
        FOR(end, 2) {
            FOR(i, nx) s->pull[(j + 1) * nx + i] = (end ? 1 : -1) * (pull[(j + 1) * nx + i] + 1e-9);
            push_furthest(s, j);
            COPY(ends[end], s->xs + (j + 1) * nx, nx);
        }
        COPY(s->pull, pull, states);
        s->aim = d->reads_w && row < d->outputs ? row : NO_ROW;
        FOR(t, SLIDE_POINTS + 2 * SLIDE_ZOOMS) {
            int zoom = t - SLIDE_POINTS;
            double share =
                zoom < 0 ? (double)t / (SLIDE_POINTS - 1)
                         : centre + ldexp(zoom % 2 ? 1 : -1, -zoom / 2 - 1) / (SLIDE_POINTS - 1);
            FOR(i, nx) target[i] = ends[0][i] + share * (ends[1][i] - ends[0][i]);
            double value = through(s, row, j, target);
            if (value > found) found = value, centre = share;
            if (value > best) best = value, COPY(top, s->path, scenario_size(d));
        }
    }
    load(s, top);
    return best;
}

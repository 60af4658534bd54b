/* The scenarios of the reduced problem, and the search that adds the worst ones to them. */
#include "internal.h"

enum { MAX_HEATS = 40, HEAT_SIZE = 6, MAX_CHILDREN = 60 };
#define LIGHT_SEARCH_NS 0.25e6
#define HARD_SEARCH_NS 1.2e6
#define BREEDING_NS 4e6
#define WIDE_SEARCH 4 /* times that, where the worst case has room to hide */

static double *scenario(const solve *s, int p) { return s->pool + p * scenario_size(s->d); }
static double *values(const solve *s, int p) { return s->table + p * s->d->rows; }

static double *pulls(const solve *s, int p) { return s->pulls + p * (s->d->N + 1) * s->d->nx; }

static void note(solve *s) {
    FOR(i, s->row_count) {
        int row = s->row_list[i];
        if (s->values[row] > s->worst[row]) s->worst[row] = s->values[row];
        if (s->values[row] < s->least[row]) s->least[row] = s->values[row];
    }
}

static void store(solve *s, int p) {
    COPY(scenario(s, p), s->path, scenario_size(s->d));
    COPY(values(s, p), s->values, s->d->rows);
    note(s);
}

/* How far a value is from binding, in spreads of its row. */
double distance(const solve *s, int row, double value) {
    double limit = row == COST || s->worst[row] > 0 ? s->worst[row] : 0;
    return (limit - value) / (spread(s, row) + 1e-6);
}

void evaluate_pool(solve *s) {
    const description *d = s->d;
    FOR(row, d->rows) s->worst[row] = -INFINITY, s->least[row] = INFINITY;
    FOR(p, s->count) {
        load(s, scenario(s, p));
        if (d->rough) {
            s->aim = s->aims[p];
            COPY(s->pull, pulls(s, p), (d->N + 1) * d->nx);
            follow(s, s->k);
        }
        roll(s, s->k, d->N);
        store(s, p);
    }
    check_deadline(s);
}

static int same_future(const solve *s, double *other) {
    const description *d = s->d;
    const double *ws = disturbances(d, other);
    for (int i = s->k * d->nw; i < d->N * d->nw; i++)
        if (fabs(ws[i] - s->ws[i]) >
            (d->rough ? 1e-6 : 1e-9) * (d->w_upper[i % d->nw] - d->w_lower[i % d->nw]))
            return 0;
    for (int i = (s->k + 1) * d->nx; d->implicit && i < (d->N + 1) * d->nx; i++)
        if (fabs(other[i] - s->xs[i]) > 1e-7 * (1 + fabs(other[i]))) return 0;
    return 1;
}

/* The scenario that matters least: the furthest from binding among those that lead no row. */
static int least_needed(solve *s) {
    int chosen = -1, leads[UARO_MAX_SCENARIOS] = {0};
    double nearest[UARO_MAX_SCENARIOS];
    FOR(p, s->count) nearest[p] = INFINITY;
    FOR(i, s->row_count) {
        int row = s->row_list[i], led = 0;
        double unit = 1 / (spread(s, row) + 1e-6), base = distance(s, row, s->worst[row]);
        FOR(p, s->count) {
            double behind = s->worst[row] - values(s, p)[row];
            if (behind <= 0 && !led) led = 1, leads[p] |= row < s->d->outputs ? 2 : 1;
            if (behind > 1e-9 && base + behind * unit < nearest[p])
                nearest[p] = base + behind * unit;
        }
    }
    FOR(p, s->count)
        if (chosen < 0 || leads[p] < leads[chosen] ||
            (leads[p] == leads[chosen] && nearest[p] > nearest[chosen]))
            chosen = p;
    s->work_ns += 2.0 * s->count * s->row_count;
    return chosen;
}

/* Add the current path, unless the pool has it. */
void add_scenario(solve *s) {
    if (s->d->implicit) roll(s, s->k, s->d->N);
    FOR(p, s->count)
        if (same_future(s, scenario(s, p))) return;
    roll(s, s->k, s->d->N);
    int p = s->count < UARO_MAX_SCENARIOS ? s->count++ : least_needed(s);
    s->aims[p] = s->aim;
    if (s->d->rough) COPY(pulls(s, p), s->pull, (s->d->N + 1) * s->d->nx);
    store(s, p);
}

/* The largest constraint value, after `share` of each one's spread is added. */
double violation(const solve *s, double share) {
    double largest = -INFINITY;
    FOR(i, s->row_count) {
        int row = s->row_list[i];
        if (row != COST && row < s->d->outputs)
            largest = fmax(largest, s->worst[row] + (share > 0 ? share * spread(s, row) : 0));
    }
    return largest;
}

/* Returns whether the climb ended on the highest hill known before it. */
static int climb_and_add(solve *s, int row, int iterations, int hard) {
    double value = climb(s, row, iterations, 2);
    int agrees = fabs(value - s->worst[row]) < 1e-3 * spread(s, row) + 1e-7;
    /* Peaks just short of binding will bind after the next step. */
    if (value > s->worst[row] + 1e-9 ||
        (!hard && s->count < UARO_MAX_SCENARIOS / 2 && distance(s, row, value) < 0.02))
        add_scenario(s);
    return agrees;
}

static void load_leader(solve *s, int row) {
    int leader = 0;
    FOR(p, s->count)
        if (values(s, p)[row] > values(s, leader)[row]) leader = p;
    load(s, scenario(s, leader));
}

/* Roll the current path, and keep it if it is the worst yet for a row that matters. */
void sample(solve *s, int rows) {
    roll(s, s->k, s->d->N);
    FOR(i, rows) {
        int row = s->row_list[i];
        if (s->values[row] > s->worst[row] + 1e-9 && distance(s, row, s->values[row]) < 0.5) {
            add_scenario(s);
            return;
        }
    }
}

/* The best of a few random scenarios, for each of the `near` rows, climbs from there.
 * With `thin`, a row that shows a single hill leaves the list, unless it is one of the last
 * step's, which have the most. Returns how many are left. */
static int run_heat(solve *s, int *near, int count, int hard, int thin) {
    int size = scenario_size(s->d), left = 0;
    double *winners = s->winners;
    double best[count];
    FOR(entrant, HEAT_SIZE) {
        draw(s, RANDOM);
        roll(s, s->k, s->d->N);
        FOR(i, count)
            if (entrant == 0 || s->values[near[i]] > best[i])
                best[i] = s->values[near[i]], COPY(winners + i * size, s->path, size);
    }
    FOR(i, count) {
        load(s, winners + i * size);
        int agrees = climb_and_add(s, near[i], hard ? 12 : 5, hard);
        if (!thin || !agrees || row_step(s->d, near[i]) == s->d->N) near[left++] = near[i];
    }
    return left;
}

/* Look for scenarios worse than the pool's. A `hard` search decides what is reported. */
void search(solve *s, int hard, int cost_only) {
    const description *d = s->d;
    int left = d->N - s->k, exhaustive = left <= d->exhaustive_steps, rows = 0, count = 0;
    int near[s->row_count];
    while (rows < s->row_count && (s->row_list[rows] < d->outputs || !s->clip)) rows++;
    if (cost_only) rows = 1;
    int fine = hard && exhaustive && search_grid(s, rows) > 4 && !d->rough;

    FOR(i, rows) {
        int row = s->row_list[i];
        if (!d->rough && distance(s, row, s->worst[row]) > (hard ? 3 : 1)) continue;
        load_leader(s, row);
        climb_and_add(s, row, hard ? 25 : 5, hard);
        if (d->rough || distance(s, row, s->worst[row]) < (hard ? 0.3 : 0.1)) near[count++] = row;
    }
    if (fine || (!d->free_w && !d->implicit)) return;

    double until = (hard ? HARD_SEARCH_NS : LIGHT_SEARCH_NS) *
                   (hard && (!exhaustive || d->rough) ? WIDE_SEARCH : 1);
    int least = hard ? (exhaustive ? 4 : 1) : 0, most = hard ? MAX_HEATS : 4;
    until += s->work_ns;
    if (!s->winners) s->winners = NEW(s, double, s->row_count *scenario_size(d));
    if (!hard && !exhaustive) count = 1; /* the cost */
    for (int heat = 0; heat < most && (heat < least || s->work_ns < until); heat++)
        count = run_heat(s, near, count, hard, !exhaustive && !d->rough);

    until = s->work_ns + BREEDING_NS;
    for (int child = 0; hard && !exhaustive && child < MAX_CHILDREN * count && s->work_ns < until;
         child++) {
        int row = near[child % count];
        if (distance(s, row, s->worst[row]) > 0.1) continue;
        load_leader(s, row);
        mutate(s, row);
        climb_and_add(s, row, 2, hard);
    }

    FOR(i, hard || d->rough ? count : 0) {
        int row = near[i];
        if (distance(s, row, s->worst[row]) > (exhaustive || d->rough ? 0.5 : 0.05)) continue;
        FOR(pass, row == COST && hard ? 3 : 1) {
            double known = s->worst[row];
            load_leader(s, row);
            if ((exhaustive || d->rough ? sweep(s, row) : flip(s, row)) > known)
                climb_and_add(s, row, 25, hard);
            if (d->rough && hard) {
                load_leader(s, row);
                if (slide(s, row) > s->worst[row]) add_scenario(s);
            }
            if (s->worst[row] < known + 1e-6) break;
        }
    }
}

#include "search.h"

#include "steering.h"

enum { QUICK_CLIMB = 5, FULL_CLIMB = 25, HEAT_SIZE = 6, MOST_HILLS = 64, FINE_SIDE = 5 };
enum { MOST_EDGE_TOPS = 24 };
enum { HEATS_AFTER_FINE_GRID = 2 }; /* times the square of the dimensions */
enum { COARSE_SIDE = 3, MOST_HEATS_PER_DIMENSION = 12, EXCESS_SAMPLES = 8, ALWAYS_MODELLED = 2 };

/* Distances from binding, in spreads of the row. */
#define WORTH_KEEPING 0.02 /* such a hill will bind after the policy's next step */
#define WORTH_RESTARTS 0.3
#define WORTH_A_CLIMB 1.0
#define LEAST_RISK 4e-4
#define GAIN 1e-10 /* of a row's size: a smaller one is rounding */

/* Shares of the work. */
#define GRID_SHARE 0.35
#define PEAKS_SHARE 0.7    /* spent by the end of the climbs from the grid */
#define PATTERNS_SHARE 0.7 /* spent by the end of the patterns */
#define ROW_SHARE 0.06     /* on the model of one row */
#define HEATS_SHARE 0.9

/* Each time that a search has this much work, it runs another series of heats. */
#define SERIES_WORK 1e7

bool searcher_init(searcher *s, arena *memory, const int *integers, const double *reals,
                   search_capacity capacity) {
    if (!problem_read(&s->problem, memory, integers, reals))
        return false;
    const problem *p = &s->problem;
    s->loop = loop_create(p, memory);
    s->adjoint = adjoint_create(&s->loop, memory);
    s->curvature = curvature_create(&s->adjoint, memory);
    s->climber = climber_create(&s->adjoint, memory);
    s->pool = pool_create(&s->loop, memory, p->rows + capacity.spare_scenarios);
    size_t corners = (size_t)p->rows << p->few_dimensions;
    size_t values = corners > (size_t)capacity.grid_values ? corners : (size_t)capacity.grid_values;
    s->grid = grid_create(&s->pool, memory, values, capacity.peaks);
    s->edges = edges_create(&s->grid, &s->adjoint, memory, MOST_EDGE_TOPS);
    s->tube = tube_create(&s->pool, &s->adjoint, memory);
    s->patterns = patterns_create(&s->curvature, memory, MOST_HILLS);
    s->near = ranking_create(memory, p->rows);
    s->winners = arena_reals(memory, (size_t)p->rows * (size_t)p->scenario_size);
    s->limits = arena_reals(memory, (size_t)p->rows);
    s->winning = arena_reals(memory, (size_t)p->rows);
    return !memory->failed;
}

static bool may_go_on(searcher *s, double until) {
    return s->loop.meter.work < until && !meter_is_late(&s->loop.meter);
}

static double worst(const searcher *s, int row) {
    return s->pool.summaries[row].worst;
}

static bool is_worse(const searcher *s, int row, double value) {
    return value > worst(s, row) + GAIN * s->problem.sizes.rows[row];
}

static void load_leader(searcher *s, int row) {
    loop_load(&s->loop, pool_scenario(&s->pool, s->pool.summaries[row].leader));
}

static void climb_and_keep(searcher *s, int row, int iterations, double first_move) {
    double value = climb(&s->climber, row, iterations, first_move);
    bool room = s->pool.count < s->pool.capacity / 2;
    bool binds = value > s->limits[row] || pool_distance(&s->pool, row, value) < WORTH_KEEPING;
    if (is_worse(s, row, value) || (room && binds))
        pool_add(&s->pool);
}

static void rank_near_rows(searcher *s, int rows, double distance) {
    ranking_restart(&s->near, rows);
    for (int i = 0; i < rows; i++) {
        int row = s->pool.open_rows[i];
        double away = s->problem.rough ? 0 : pool_distance(&s->pool, row, worst(s, row));
        if (away < distance)
            ranking_offer(&s->near, away, row, 0);
    }
}

static void climb_from_leaders(searcher *s, int rows, int iterations, double distance) {
    rank_near_rows(s, rows, distance);
    for (int i = 0; i < s->near.count && may_go_on(s, INFINITY); i++) {
        load_leader(s, s->near.entries[i].row);
        climb_and_keep(s, s->near.entries[i].row, iterations, LEAP);
    }
}

static void climb_from_edges(searcher *s, int rows) {
    const shortlist *tops = &s->edges.tops;
    double half_spacing = 1.0 / (s->grid.side - 1);
    edges_find_tops(&s->edges, rows);
    for (int rank = 0; rank < tops->order.count && may_go_on(s, INFINITY); rank++) {
        shortlist_read(tops, rank, s->loop.xi);
        climb_and_keep(s, tops->order.entries[rank].row, FULL_CLIMB, half_spacing / 4);
    }
}

/* Such a grid has too few points on an edge, where a hill may rise between corners. */
static bool has_coarse_grid(const searcher *s) {
    return s->grid.side <= COARSE_SIDE && !s->problem.rough;
}

static void climb_from_grid(searcher *s, bool thorough, double until) {
    for (int i = 0; i < s->grid.peaks.count; i++) {
        ranked peak = s->grid.peaks.entries[i];
        if (!may_go_on(s, peak.key <= 0 ? INFINITY : until))
            continue;
        grid_load(&s->grid, peak.item);
        if (thorough && has_coarse_grid(s))
            sweep(&s->climber, peak.row, false);
        double spacing = 2.0 / (s->grid.side < FINE_SIDE ? FINE_SIDE - 1 : s->grid.side - 1);
        climb_and_keep(s, peak.row, thorough ? FULL_CLIMB : QUICK_CLIMB, spacing / 2);
    }
}

static void note_nonlinearity(searcher *s, int rows) {
    for (int i = 0; i < rows; i++) {
        int row = s->pool.open_rows[i];
        s->pool.summaries[row].nonlinearity = 0;
        tube_note_excess(&s->tube, row, s->pool.summaries[row].leader);
        for (int sample = 0; sample < EXCESS_SAMPLES; sample++)
            tube_note_excess(&s->tube, row, (s->pool.count - 1) * (sample + 1) / EXCESS_SAMPLES);
    }
}

void measure_tube(searcher *s) {
    tube_measure(&s->tube);
    note_nonlinearity(s, s->pool.open_outputs);
}

/* Start each row at the signs of its sensitivity, unless it is too far from binding for any
 * nonlinearity that has been seen, or its leader is already past that corner. */
static void climb_from_signs(searcher *s, int rows, int iterations) {
    tube_measure(&s->tube);
    note_nonlinearity(s, rows);
    for (int i = 0; i < rows && may_go_on(s, INFINITY); i++) {
        int row = s->pool.open_rows[i];
        double linear = s->tube.nominal[row] + s->tube.reach[row];
        double likely = larger(worst(s, row), linear + s->pool.summaries[row].nonlinearity);
        if (!s->problem.rough && pool_distance(&s->pool, row, likely) > WORTH_RESTARTS)
            continue;
        tube_load_corner(&s->tube, row);
        climb_and_keep(s, row, iterations, LEAP);
        if (s->pool.summaries[row].leader == s->pool.count - 1)
            continue;
        load_leader(s, row);
        climb_and_keep(s, row, iterations, LEAP);
    }
}

/* After the cost, rows first whose nonlinearity is largest beside their room, and that have the
 * most steps to hide a hill in. Chance gives each a turn in a flight. */
static void rank_risky_rows(searcher *s) {
    ranking_restart(&s->near, s->pool.open_outputs);
    for (int i = 0; i < s->pool.open_outputs; i++) {
        int row = s->pool.open_rows[i];
        double curved = s->pool.summaries[row].nonlinearity / pool_spread(&s->pool, row);
        double risk = curved - pool_distance(&s->pool, row, worst(s, row));
        double steps = row_step(&s->problem, row) - s->loop.policy.k;
        double turn = 1 + uniform(&s->loop.meter);
        if (risk > LEAST_RISK)
            ranking_offer(&s->near, row == COST ? -INFINITY : -risk * steps * steps * turn, row, 0);
    }
}

static void climb_from_patterns(searcher *s, int row, double work) {
    double rollout = (s->problem.N - s->loop.policy.k) * step_work(&s->problem);
    patterns_find(&s->patterns, row, (int)clamp(work / rollout, HEAT_SIZE, MOST_HILLS), work);
    for (int rank = 0; rank < s->patterns.best.order.count && may_go_on(s, INFINITY); rank++) {
        patterns_load(&s->patterns, rank);
        double value = loop_row(&s->loop, s->loop.policy.k, row);
        if (worst(s, row) - value < WORTH_KEEPING * s->pool.summaries[row].nonlinearity)
            climb_and_keep(s, row, QUICK_CLIMB, LEAP);
    }
}

/* A model about the nominal sees all of ξ roughly; one about the leader sees its neighbours well.
 */
static void search_patterns(searcher *s, double until, double row_work) {
    rank_risky_rows(s);
    for (int i = 0; i < 2 * s->near.count && may_go_on(s, i < ALWAYS_MODELLED ? INFINITY : until);
         i++) {
        int row = s->near.entries[i % s->near.count].row;
        if (i < s->near.count)
            loop_load_nominal(&s->loop);
        else
            load_leader(s, row);
        climb_from_patterns(s, row, row_work);
    }
}

/* Each near row climbs from the best of a few random scenarios. */
static void run_heat(searcher *s, double until) {
    const problem *p = &s->problem;
    for (int entrant = 0; entrant < HEAT_SIZE; entrant++) {
        draw_scenario(&s->loop);
        loop_roll(&s->loop, s->loop.policy.k, p->N);
        bool worse = false;
        for (int i = 0; i < s->pool.open_outputs; i++)
            worse = worse || is_worse(s, s->pool.open_rows[i], s->loop.rows[s->pool.open_rows[i]]);
        for (int i = 0; i < s->near.count; i++) {
            double value = s->loop.rows[s->near.entries[i].row];
            if (entrant == 0 || value > s->winning[i]) {
                s->winning[i] = value;
                copy(s->winners + i * p->scenario_size, s->loop.scenario, p->scenario_size);
            }
        }
        if (worse)
            pool_add(&s->pool);
    }
    for (int i = 0; i < s->near.count && may_go_on(s, until); i++) {
        loop_load(&s->loop, s->winners + i * p->scenario_size);
        climb_and_keep(s, s->near.entries[i].row, FULL_CLIMB / 2, LEAP);
    }
}

static void run_heats(searcher *s, int rows, double until, int most) {
    rank_near_rows(s, rows, WORTH_RESTARTS);
    /* A rough row may look flat, and far from binding, until a steered scenario meets its peak. */
    run_heat(s, s->problem.rough ? INFINITY : until);
    for (int heat = 1; heat < most && may_go_on(s, until); heat++)
        run_heat(s, until);
}

/* A fine grid leaves less to find, but a policy that was fitted to it may have grown a hill between
 * its points. */
static int most_heats(const searcher *s, double work) {
    int dimensions = s->loop.dimensions;
    bool few = loop_has_few_dimensions(&s->loop);
    int series = few ? 1 + (int)(work / SERIES_WORK) : 1;
    if (few && series == 1 && !s->problem.rough && s->grid.side >= FINE_SIDE)
        return HEATS_AFTER_FINE_GRID * dimensions * dimensions;
    return series * MOST_HEATS_PER_DIMENSION * (1 + dimensions);
}

static void sweep_leaders(searcher *s, int rows, double until) {
    bool few = loop_has_few_dimensions(&s->loop);
    rank_near_rows(s, rows, WORTH_RESTARTS);
    for (int i = 0; i < s->near.count && may_go_on(s, few ? INFINITY : until); i++) {
        int row = s->near.entries[i].row;
        load_leader(s, row);
        if (is_worse(s, row, sweep(&s->climber, row, !few)))
            climb_and_keep(s, row, FULL_CLIMB, LEAP);
        load_leader(s, row);
        if (s->problem.rough && is_worse(s, row, slide(&s->adjoint, row, s->climber.best)))
            pool_add(&s->pool);
    }
}

void search(searcher *s, effort e) {
    const problem *p = &s->problem;
    double began = s->loop.meter.work;
    int rows = e.inputs ? s->pool.open_count : s->pool.open_outputs;
    int iterations = e.thorough ? FULL_CLIMB : QUICK_CLIMB;
    bool few = loop_has_few_dimensions(&s->loop);
    if (!isfinite(worst(s, COST)) || (!s->loop.dimensions && !p->implicit))
        return;
    s->limits[COST] = worst(s, COST);
    if (!few) {
        climb_from_signs(s, rows, e.thorough ? QUICK_CLIMB : 2);
    } else if (s->loop.dimensions) {
        grid_find_peaks(&s->grid, rows, e.thorough ? GRID_SHARE * e.work : 0);
        double before_edges = s->loop.meter.work;
        if (e.thorough && has_coarse_grid(s))
            climb_from_edges(s, rows);
        began += s->loop.meter.work - before_edges; /* they come on top of the effort */
        climb_from_grid(s, e.thorough, began + PEAKS_SHARE * e.work);
    }
    if (few)
        climb_from_leaders(s, rows, iterations, WORTH_A_CLIMB);
    if (!few && e.thorough) {
        began = s->loop.meter.work;
        search_patterns(s, began + PATTERNS_SHARE * e.work, ROW_SHARE * e.work);
    }
    if (e.thorough || p->rough)
        run_heats(s, rows, began + HEATS_SHARE * e.work, most_heats(s, e.work));
    if (e.thorough)
        sweep_leaders(s, rows, began + e.work);
    if (!few)
        note_nonlinearity(s, rows);
}

double row_reserve(const searcher *s, int row, double share) {
    return loop_has_few_dimensions(&s->loop) ? 0 : share * s->pool.summaries[row].nonlinearity;
}

#include "acceptance.h"

/* Of a row's nonlinearity: its least reserve, and the most that one step may take of its room. */
#define LEAST_RESERVE 0.03
#define MARGIN 5e-4       /* of a row's spread: room for the error of acados' last step */
#define INPUT_EXCESS 0.01 /* of an input's size: deep saturation hides hills from the search */

acceptance acceptance_create(const searcher *s, arena *memory, const uaro_plan *plan) {
    size_t rows = (size_t)s->problem.rows;
    return (acceptance){s, plan, arena_reals(memory, rows), arena_reals(memory, rows)};
}

static double row_level(const searcher *s, int row) {
    return shape_of(s)->level(s, row);
}

void acceptance_open(acceptance *a) {
    const pool *found = &a->searcher->pool;
    for (int i = 0; i < found->open_count; i++)
        a->given[found->open_rows[i]] = row_level(a->searcher, found->open_rows[i]);
}

double worst_cost(const acceptance *a) {
    return a->searcher->pool.summaries[COST].worst;
}

double bound(const acceptance *a) {
    return worst_cost(a) + row_reserve(a->searcher, COST, a->plan->reserves.bound) +
           a->plan->tolerances.back_off * a->plan->scales[COST];
}

double violation(const acceptance *a) {
    const pool *found = &a->searcher->pool;
    double largest = isfinite(worst_cost(a)) ? -INFINITY : INFINITY;
    for (int i = 1; i < found->open_outputs; i++) {
        int row = found->open_rows[i];
        largest = larger(largest, found->summaries[row].worst / a->plan->scales[row]);
    }
    return largest;
}

static double shortfall(const acceptance *a, int row) {
    const searcher *s = a->searcher;
    if (row >= s->problem.outputs)
        return row_level(s, row) - larger(a->given[row], 0) -
               INPUT_EXCESS * s->problem.sizes.rows[row];
    double least = row_reserve(s, row, LEAST_RESERVE);
    double reserve =
        clamp(-a->given[row] - least, least, row_reserve(s, row, a->plan->reserves.kept));
    double unit = smaller(1, a->plan->scales[row]);
    uaro_tolerances allowed = a->plan->tolerances;
    double inherited = clamp(a->given[row], 2 * allowed.back_off * unit, allowed.audit * unit);
    return row_level(s, row) + reserve - inherited;
}

double largest_shortfall(const acceptance *a) {
    const searcher *s = a->searcher;
    double largest = 0;
    for (int i = 1; i < s->pool.open_count; i++) {
        int row = s->pool.open_rows[i];
        largest = larger(largest, shortfall(a, row) / s->problem.sizes.rows[row]);
    }
    return largest;
}

bool holds(const acceptance *a) {
    return isfinite(worst_cost(a)) && largest_shortfall(a) == 0;
}

bool beats(const acceptance *a, rival other) {
    return holds(a) && bound(a) <= other.promise && (!other.holds || worst_cost(a) < other.cost);
}

bool beats_on_pool(const acceptance *a, pool *found, rival other) {
    pool_forget(found);
    for (int first = 0; first < found->count; first = 2 * first + 1) {
        pool_evaluate_range(found, first, (int)smaller(2 * first + 1, found->count));
        if (!beats(a, other))
            return false;
    }
    return true;
}

double merit(const acceptance *a) {
    return worst_cost(a) / a->searcher->problem.sizes.rows[COST] + largest_shortfall(a);
}

void aim(acceptance *a) {
    const searcher *s = a->searcher;
    for (int i = 1; i < s->pool.open_outputs; i++) {
        int row = s->pool.open_rows[i];
        double spread = pool_spread(&s->pool, row);
        double reserve = row_reserve(s, row, a->plan->reserves.aimed);
        a->margins[row] = larger(reserve, MARGIN * spread);
    }
    /* A step sees only an input's linear part. The room that the input had is for the rest. */
    for (int i = s->pool.open_outputs; i < s->pool.open_count; i++) {
        int row = s->pool.open_rows[i];
        a->margins[row] = clamp(-a->given[row], 0, BINDING * pool_spread(&s->pool, row));
    }
}

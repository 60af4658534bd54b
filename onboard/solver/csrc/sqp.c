#include "sqp.h"

#include "acados_c/ocp_nlp_interface.h"
#include "step_limits.h"

/* The work of an SQP iteration outside our functions, fitted to timings; see meter.h. */
#define ITERATION_WORK 3e4

static dimensions dimensions_of(int index) {
    return (dimensions){uaro_solvers[index]->variables, uaro_solvers[index]->cases};
}

/* Each variable and case has two limits, and so have the two slacks of a case. */
static int multiplier_count(dimensions size) {
    return 2 * (size.variables + 1 + 2 * size.cases);
}

static int parameter_count(dimensions size) {
    return ADDRESS_PARTS + size.cases + size.variables * size.variables;
}

bool sqp_init(sqp *q, const problem *p, arena *memory) {
    int count = 0;
    while (uaro_solvers[count])
        count++;
    dimensions largest = dimensions_of(count - 1);
    q->parts = arena_take(memory, (size_t)count, sizeof(acados_parts));
    q->buffer = arena_reals(memory, (size_t)(multiplier_count(largest) + parameter_count(largest)));
    q->multipliers = arena_reals(memory, (size_t)p->rows);
    while (!memory->failed && q->count < count &&
           !uaro_solvers[q->count]->create(q->parts + q->count, 1))
        q->count++;
    return q->count == count;
}

void sqp_free(sqp *q) {
    for (int index = 0; index < q->count; index++)
        uaro_solvers[index]->destroy(q->parts[index].capsule);
    q->count = 0;
}

static int index_for(const sqp *q, int variables) {
    int index = 0;
    while (index < q->count - 1 && uaro_solvers[index]->variables < variables)
        index++;
    return index;
}

dimensions sqp_largest(const sqp *q) {
    return dimensions_of(q->count - 1);
}

dimensions sqp_fitting(const sqp *q, int variables) {
    return dimensions_of(index_for(q, variables));
}

void sqp_restart(sqp *q, const problem *p) {
    clear(q->multipliers, p->rows);
    q->multipliers[COST] = 1;
}

static void set_iterate(const acados_parts *a, int stage, const char *field, double *values) {
    ocp_nlp_out_set(a->config, a->dims, a->out, stage, field, values);
}

/* In acados' order: the lower limits of y, of the state and of the cases, and then the upper. */
static double *case_multipliers(const sqp *q, dimensions size) {
    return q->buffer + 2 * (size.variables + 1) + size.cases;
}

/* Such cases share their row's multiplier. */
static bool binds(const reduced_problem *r, int i) {
    const pool *found = &r->searcher->pool;
    int row = r->row_of[i];
    double behind = found->summaries[row].worst - pool_rows(found, r->scenario_of[i])[row];
    return is_tightened(r, i) || behind < BINDING * pool_spread(found, row);
}

/* All of the iterate is set, so a NaN from a solve that failed cannot reach this one. It starts at
 * the policy in hand, where the model is known to be finite. */
static void start_iterate(sqp *q, const acados_parts *a, const reduced_problem *r) {
    static const char *const fields[] = {"x", "u", "pi", "sl", "su", "t"};
    clear(q->buffer, multiplier_count(r->padded));
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        set_iterate(a, 0, fields[i], q->buffer);
    set_iterate(a, 1, "x", q->buffer);
    double *multipliers = case_multipliers(q, r->padded);
    for (int i = 0; i < r->cases.count; i++) {
        if (q->multipliers[r->row_of[i]] == 0 || !binds(r, i))
            continue;
        int sharing = 0;
        for (int other = 0; other < r->cases.count; other++)
            sharing += r->row_of[other] == r->row_of[i] && binds(r, other);
        multipliers[i] = q->multipliers[r->row_of[i]] / sharing;
    }
    set_iterate(a, 0, "lam", q->buffer);
}

static void set_problem(sqp *q, int index, reduced_problem *r, double damping) {
    const acados_parts *a = q->parts + index;
    double *lower = q->buffer;
    double *upper = q->buffer + r->padded.variables;
    reduced_limits(r, RADIUS, lower, upper);
    ocp_nlp_constraints_model_set(a->config, a->dims, a->in, 0, "lbu", lower);
    ocp_nlp_constraints_model_set(a->config, a->dims, a->in, 0, "ubu", upper);

    reduced_address(r, q->buffer);
    for (int i = 0; i < r->padded.cases; i++)
        q->buffer[ADDRESS_PARTS + i] = i < r->cases.count && r->row_of[i] == COST;
    reduced_metric(r, damping * shape_of(r->searcher)->stiffness,
                   q->buffer + ADDRESS_PARTS + r->padded.cases);
    uaro_solvers[index]->set_parameters(a->capsule, 0, q->buffer, parameter_count(r->padded));

    double on_inputs = damping * LEAST_DAMPING;
    ocp_nlp_solver_opts_set(a->config, a->options, "levenberg_marquardt", &on_inputs);
}

static void keep_multipliers(sqp *q, const acados_parts *a, const reduced_problem *r) {
    ocp_nlp_out_get(a->config, a->dims, a->out, 0, "lam", q->buffer);
    double *multipliers = case_multipliers(q, r->padded);
    clear(q->multipliers, r->searcher->problem.rows);
    zero_non_finite(multipliers, r->cases.count);
    for (int i = 0; i < r->cases.count; i++)
        q->multipliers[r->row_of[i]] += multipliers[i];
}

bool sqp_solve(sqp *q, reduced_problem *r, double damping, double *promised) {
    int index = index_for(q, r->padded.variables);
    const acados_parts *a = q->parts + index;
    closed_loop *loop = &r->searcher->loop;
    copy(r->start, loop->policy.nodes, r->entries);
    set_problem(q, index, r, damping);
    start_iterate(q, a, r);

    /* Saturation would flatten the rows. The inputs' limits are rows of their own instead. */
    loop->policy.saturates = false;
    int status = uaro_solvers[index]->solve(a->capsule);
    loop->policy.saturates = true;

    double n = r->padded.variables;
    loop->meter.work += ITERATION_WORK + (r->padded.cases + 2 * n) * n * n; /* the QP, and MIRROR */

    ocp_nlp_out_get(a->config, a->dims, a->out, 0, "u", q->buffer);
    bool solved = (status == ACADOS_SUCCESS || status == ACADOS_MAXITER) &&
                  all_finite(q->buffer, r->padded.variables + 1);
    if (!solved) {
        copy(loop->policy.nodes, r->start, r->entries);
        return false;
    }
    *promised = q->buffer[r->padded.variables];
    reduced_apply(r, q->buffer);
    keep_multipliers(q, a, r);
    return true;
}

#include "reduced_problem.h"

#include "step_limits.h"

#define NEGLIGIBLE 1e-4 /* a smaller multiplier gives no curvature worth computing */
#define NO_NUMBER 1e2   /* the value of a case where the model gives none */

reduced_problem reduced_create(searcher *s, arena *memory, dimensions largest) {
    const problem *p = &s->problem;
    size_t entries = (size_t)(p->most_nodes * p->nu);
    size_t inputs = (size_t)(p->solved_steps * p->nu);
    reduced_problem r = {.searcher = s};
    r.scenario_of = arena_integers(memory, (size_t)largest.cases);
    r.row_of = arena_integers(memory, (size_t)largest.cases);
    r.cases = (case_list){0, r.scenario_of, r.row_of, s->pool.scenarios};
    r.offsets = arena_reals(memory, (size_t)largest.cases);
    r.start = arena_reals(memory, entries);
    r.variable_of = arena_integers(memory, entries);
    r.scratch = arena_reals(memory, entries + inputs * inputs);
    return r;
}

/* Number the variables, with `stretch` steps to each group of a tube. Returns whether all fit. */
static bool place_variables(reduced_problem *r, int stretch, int room) {
    const problem *p = &r->searcher->problem;
    const policy *law = &r->searcher->loop.policy;
    int first_tube_step = law->k + law->depth + 1;
    r->variables = 0;
    r->free_steps = 0;
    for (int j = law->k; j < p->N; j++) {
        int count = (law->level[j + 1] - law->level[j]) * p->nu;
        if (j > first_tube_step && (j - first_tube_step) % stretch)
            r->variables -= count;
        else if (r->variables + count > room)
            return false;
        for (int i = 0; i < count; i++)
            r->variable_of[law->level[j] * p->nu + i] = r->variables + i;
        r->variables += count;
        r->free_steps++;
    }
    return true;
}

void reduced_open(reduced_problem *r, int room) {
    const problem *p = &r->searcher->problem;
    const policy *law = &r->searcher->loop.policy;
    int stretch = 1;
    while (!place_variables(r, stretch, room) && stretch < p->N)
        stretch++;
    r->entries = law->level[law->k + r->free_steps] * p->nu;
    r->cases.count = 0;
}

void reduced_limits(const reduced_problem *r, double radius, double *lower, double *upper) {
    const problem *p = &r->searcher->problem;
    const policy *law = &r->searcher->loop.policy;
    for (int v = 0; v < r->padded.variables; v++) {
        lower[v] = -radius;
        upper[v] = radius;
    }
    for (int j = law->k; j < law->k + r->free_steps; j++) {
        for (int i = law->level[j] * p->nu; i < law->level[j + 1] * p->nu; i++) {
            int input = i % p->nu;
            int v = r->variable_of[i];
            if (!input_is_averaged(p, j, input))
                continue;
            double size = p->sizes.inputs[input];
            lower[v] = clamp((p->input_lower[input] - r->start[i]) / size, lower[v], -LEAST_ROOM);
            upper[v] = clamp((p->input_upper[input] - r->start[i]) / size, LEAST_ROOM, upper[v]);
        }
    }
}

void reduced_apply(const reduced_problem *r, const double *y) {
    const problem *p = &r->searcher->problem;
    policy *law = &r->searcher->loop.policy;
    for (int j = law->k; j < law->k + r->free_steps; j++) {
        for (int i = law->level[j] * p->nu; i < law->level[j + 1] * p->nu; i++) {
            int input = i % p->nu;
            law->nodes[i] = r->start[i] + y[r->variable_of[i]] * p->sizes.inputs[input];
            if (input_is_averaged(p, j, input))
                law->nodes[i] = clamp(law->nodes[i], p->input_lower[input], p->input_upper[input]);
        }
    }
}

void reduced_address(const reduced_problem *r, double *parameters) {
    uint64_t address = (uint64_t)(uintptr_t)r;
    parameters[0] = (double)(address / UINT32_MAX);
    parameters[1] = (double)(address % UINT32_MAX);
}

/* The problem that a call from acados is about, with its policy at the call's y. */
static reduced_problem *called(const double **arguments) {
    uint64_t address = (uint64_t)arguments[1][0] * UINT32_MAX + (uint64_t)arguments[1][1];
    reduced_problem *r = (reduced_problem *)(uintptr_t)address;
    reduced_apply(r, arguments[0]);
    return r;
}

static double row_size(const reduced_problem *r, int i) {
    return r->searcher->problem.sizes.rows[r->row_of[i]];
}

/* The three functions that onboard/solver/tree_ocp.py declares, in CasADi's calling convention. */

int uaro_rows(const double **arguments, double **results, int *integers, double *reals,
              int memory) {
    (void)integers;
    (void)reals;
    (void)memory;
    reduced_problem *r = called(arguments);
    double *values = results[0];
    cases_evaluate(&r->searcher->loop, &r->cases, values);
    for (int i = 0; i < r->padded.cases; i++) {
        values[i] = i < r->cases.count ? values[i] / row_size(r, i) + r->offsets[i]
                                       : -1; /* padding never binds */
        if (!isfinite(values[i]))
            values[i] = NO_NUMBER;
    }
    return 0;
}

int jac_uaro_rows(const double **arguments, double **results, int *integers, double *reals,
                  int memory) {
    (void)integers;
    (void)reals;
    (void)memory;
    reduced_problem *r = called(arguments);
    const problem *p = &r->searcher->problem;
    double *jacobian = results[0];
    clear(jacobian, r->padded.cases * r->padded.variables);
    for (int i = 0; i < r->cases.count; i++) {
        cases_differentiate(&r->searcher->adjoint, &r->cases, i, false);
        clear(r->scratch, r->entries);
        add_node_gradient(&r->searcher->adjoint, r->entries, r->scratch);
        for (int e = 0; e < r->entries; e++)
            jacobian[r->variable_of[e] * r->padded.cases + i] +=
                r->scratch[e] * p->sizes.inputs[e % p->nu] / row_size(r, i);
    }
    zero_non_finite(jacobian, r->padded.cases * r->padded.variables);
    return 0;
}

/* Add the scratch's matrix in the inputs, as one in the variables under the loop's scenario. */
static void add_lifted(const reduced_problem *r, double weight, double *hessian) {
    const problem *p = &r->searcher->problem;
    const closed_loop *loop = &r->searcher->loop;
    int count = r->free_steps * p->nu;
    /* The variables that this scenario has a share of. */
    int variable[r->entries];
    int entry[r->entries];
    double factor[r->entries];
    int shared = 0;
    for (int step = 0; step < r->free_steps; step++) {
        const int *level = loop->policy.level + loop->policy.k + step;
        for (int v = level[0] * p->nu; v < level[1] * p->nu; v++) {
            variable[shared] = r->variable_of[v];
            entry[shared] = step * p->nu + v % p->nu;
            factor[shared] = loop->shares[v / p->nu] * p->sizes.inputs[v % p->nu];
            if (factor[shared] != 0)
                shared++;
        }
    }
    for (int a = 0; a < shared; a++)
        for (int b = 0; b < shared; b++)
            hessian[variable[a] * r->padded.variables + variable[b]] +=
                weight * factor[a] * factor[b] * r->scratch[entry[a] * count + entry[b]];
}

void reduced_metric(reduced_problem *r, double weight, double *metric) {
    closed_loop *loop = &r->searcher->loop;
    clear(metric, r->padded.variables * r->padded.variables);
    if (weight == 0)
        return;
    loop_load(loop, r->cases.scenarios);
    metric_in_inputs(&r->searcher->curvature, r->free_steps * loop->problem->nu, r->scratch);
    int runs = 0;
    for (int first = 0; first < r->cases.count; first = cases_run_end(&r->cases, first))
        runs++;
    for (int first = 0; first < r->cases.count; first = cases_run_end(&r->cases, first)) {
        loop_load(loop, cases_scenario(loop->problem, &r->cases, first));
        loop_roll(loop, loop->policy.k, loop->policy.k + loop->policy.depth);
        add_lifted(r, weight / runs, metric);
    }
    zero_non_finite(metric, r->padded.variables * r->padded.variables);
}

static bool weigh(reduced_problem *r, int first, int end, const double *multipliers) {
    bool any = false;
    for (int i = first; i < end; i++) {
        if (multipliers[i] > NEGLIGIBLE) {
            r->searcher->adjoint.weights[r->row_of[i]] += multipliers[i] / row_size(r, i);
            any = true;
        }
    }
    return any;
}

/* The Hessian of multipliers · rows. */
int jac_adj1_uaro_rows(const double **arguments, double **results, int *integers, double *reals,
                       int memory) {
    (void)integers;
    (void)reals;
    (void)memory;
    reduced_problem *r = called(arguments);
    closed_loop *loop = &r->searcher->loop;
    bool together = shape_of(r->searcher)->about_nominal;
    int size = r->padded.variables * r->padded.variables;
    clear(results[0], size);
    int end = 0;
    for (int first = 0; first < r->cases.count; first = end) {
        end = together ? r->cases.count : cases_run_end(&r->cases, first);
        if (!weigh(r, first, end, arguments[3]))
            continue;
        loop_load(loop,
                  together ? r->cases.scenarios : cases_scenario(loop->problem, &r->cases, first));
        hessian_in_inputs(&r->searcher->curvature, r->free_steps * loop->problem->nu, r->scratch);
        add_lifted(r, 1, results[0]);
    }
    zero_non_finite(results[0], size);
    return 0;
}

#include "staged_problem.h"

#include "acados_c/ocp_nlp_interface.h"
#include "step_limits.h"

#define RUNG_RATIO 1.25
/* Of a stage's share of the QP, for each square of its width, fitted to timings; see meter.h. */
#define STAGE_WORK 60

/* What tube_ocp.py has for parameters, but for the cost's. */
static int path_parameters(const problem *p) {
    return 1 + 4 * p->nx + 2 * p->nu + p->nw + 1;
}

/* A stage's own variables, the cases' sums, and γ. */
static int full_width(const staged_problem *q) {
    return q->given.width + q->stages->cases + 1;
}

bool staged_init(staged_problem *q, const reduced_problem *r, arena *memory,
                 const uaro_stages *stages) {
    const problem *p = &r->searcher->problem;
    *q = (staged_problem){.searcher = r->searcher, .reduced = r, .stages = stages};
    if (!stages)
        return true;
    q->given = stage_derivatives_create(r->searcher, memory, stages);
    q->ladder = arena_take(memory, (size_t)p->solved_steps, sizeof(rung));
    int most_rows = stage_places(&q->given) + stages->cases;
    q->buffer = arena_reals(memory, (size_t)((full_width(q) + 4) * (full_width(q) + 4 * most_rows) +
                                             path_parameters(p)));
    for (int length = 0; length < p->solved_steps && !memory->failed; q->rung_count++) {
        length = (int)clamp(RUNG_RATIO * length, length + 1, p->solved_steps);
        q->ladder[q->rung_count].stages = length;
        if (uaro_staged_solver->create(&q->ladder[q->rung_count].parts, length))
            return false;
    }
    return !memory->failed;
}

void staged_free(staged_problem *q) {
    for (int index = 0; index < q->rung_count; index++)
        uaro_staged_solver->destroy(q->ladder[index].parts.capsule);
    q->rung_count = 0;
}

bool staged_fits(const staged_problem *q) {
    return q->stages && shape_of(q->searcher)->about_nominal && !q->searcher->loop.policy.depth;
}

void staged_restart(staged_problem *q) {
    clear(q->given.multipliers, q->searcher->problem.rows);
    q->given.multipliers[COST] = 1;
}

/* From the state's change to the input's, in their sizes. */
static void scaled_gains(const staged_problem *q, int j, double *gains) {
    const problem *p = &q->searcher->problem;
    for (int i = 0; i < p->nu; i++, gains += p->own_states) {
        believe(p, q->searcher->loop.policy.gains + (j * p->nu + i) * p->nx, gains);
        for (int m = 0; m < p->own_states; m++)
            gains[m] *= p->sizes.states[m] / p->sizes.inputs[i];
    }
}

static double *appended(double *to, const double *from, int count) {
    copy(to, from, count);
    return to + count;
}

/* A stage that is not `live` has the data of the first that is, and no effect. */
static void set_parameters(staged_problem *q, const acados_parts *a, int stage, int j, bool live,
                           double damping) {
    const closed_loop *loop = &q->searcher->loop;
    const problem *p = loop->problem;
    int step = j < p->N ? j : j - 1;
    step_point at = point_at(p, loop->path, step);
    int slopes = q->stages->cases * p->nu;
    double *hessian = q->buffer;
    double *end = appended(hessian, q->given.hessians + j * q->given.width * q->given.width,
                           q->given.width * q->given.width);
    if (!live)
        clear(hessian, q->given.width * q->given.width);
    end = appended(end, q->given.case_slopes + j * slopes, slopes);
    scaled_gains(q, step, end);
    end += p->nu * p->own_states;
    double on_states = shape_of(q->searcher)->stiffness / p->N;
    for (int i = 0; i < p->nu + p->own_states; i++)
        hessian[i * q->given.width + i] += damping * (i < p->nu ? LEAST_DAMPING : on_states);
    *end++ = live;
    end = appended(end, at.x, p->own_states);
    end = appended(end, p->sizes.states, p->own_states);
    end = appended(end, at.x + p->nx, p->own_states);
    end = appended(end, at.u, p->nu);
    end = appended(end, p->sizes.inputs, p->nu);
    for (int i = 0; i < p->nx; i++)
        if (p->roles[i].constant)
            *end++ = at.x[i];
    end = appended(end, at.w, p->nw);
    *end++ = p->schedule[step];
    uaro_staged_solver->set_parameters(a->capsule, stage, q->buffer, (int)(end - q->buffer));
}

/* How far the row's nominal value may rise, in its size. */
static double room(const staged_problem *q, const double *margins, int row) {
    const searcher *s = q->searcher;
    double tightening = 0;
    if (pool_is_open(&s->pool, row))
        tightening = shape_of(s)->level(s, row) - pool_rows(&s->pool, NOMINAL)[row] + margins[row];
    return -(s->loop.rows[row] + tightening) / s->problem.sizes.rows[row];
}

static void set_limit(const acados_parts *a, int stage, const char *field, double *values) {
    ocp_nlp_constraints_model_set(a->config, a->dims, a->in, stage, field, values);
}

static void set_input_limits(staged_problem *q, const acados_parts *a, int stage, int j,
                             const double *margins) {
    const problem *p = &q->searcher->problem;
    double lower[MAX_SIZE];
    double upper[MAX_SIZE];
    for (int i = 0; i < p->nu; i++) {
        int row = p->outputs + j * p->nu + i;
        upper[i] = clamp(room(q, margins, row), -RADIUS, RADIUS);
        lower[i] = clamp(-room(q, margins, row + p->N * p->nu), -RADIUS, RADIUS);
        double crossed = larger(0, (lower[i] - upper[i]) / 2 + LEAST_ROOM);
        lower[i] -= crossed;
        upper[i] += crossed;
    }
    set_limit(a, stage, "lbu", lower);
    set_limit(a, stage, "ubu", upper);
}

static bool has_a_case(const staged_problem *q, int row) {
    for (int i = 0; i < q->reduced->cases.count; i++)
        if (q->reduced->row_of[i] == row)
            return true;
    return false;
}

/* The last stage has the cases' rows after its own. */
static int row_count(const staged_problem *q, int j) {
    return j < q->searcher->problem.N ? q->stages->width : q->stages->end_width + q->stages->cases;
}

static void set_rows(staged_problem *q, const acados_parts *a, int stage, int j, bool live,
                     const double *margins) {
    const problem *p = &q->searcher->problem;
    int count = row_count(q, j);
    int own = j < p->N ? count : q->stages->end_width;
    double *by_column = q->buffer;
    double *limits = q->buffer + count * full_width(q);
    clear(by_column, count * full_width(q));
    for (int place = 0; place < count; place++)
        limits[place] = FAR_ROOM;
    for (int place = 0; live && place < own; place++) {
        int row = open_row(&q->given, j, place);
        if (row == NONE || has_a_case(q, row))
            continue;
        limits[place] = smaller(room(q, margins, row), FAR_ROOM);
        for (int i = 0; i < q->given.width; i++)
            by_column[i * count + place] = slopes_of(&q->given, j, place)[i];
    }
    for (int i = 0; j == p->N && i < q->reduced->cases.count; i++) {
        limits[own + i] = -q->given.case_values[i];
        by_column[(q->given.width + i) * count + own + i] = 1;
        by_column[(full_width(q) - 1) * count + own + i] = -(q->reduced->row_of[i] == COST);
    }
    if (j < p->N)
        set_limit(a, stage, "D", by_column);
    set_limit(a, stage, "C", by_column + count * p->nu);
    set_limit(a, stage, "ug", limits);
}

/* All of the iterate is set, so a NaN from a solve that failed cannot reach this one. */
static void start_iterate(staged_problem *q, const acados_parts *a, int stage, int j, bool live) {
    static const char *const fields[] = {"x", "u", "sl", "su", "t", "lam"};
    const problem *p = &q->searcher->problem;
    clear(q->buffer, 2 * full_width(q) + 4 * row_count(q, j));
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        ocp_nlp_out_set(a->config, a->dims, a->out, stage, fields[i], q->buffer);
    if (j == p->N)
        return;
    if (live)
        believe(p, q->searcher->adjoint.on.xs + (j + 1) * p->nx, q->buffer);
    for (int i = 0; i < p->own_states; i++)
        q->buffer[i] *= p->sizes.states[i];
    ocp_nlp_out_set(a->config, a->dims, a->out, stage, "pi", q->buffer);
}

/* In acados' order: the lower limits of the inputs, of a first state and of the rows, and then the
 * upper. */
static void keep_multipliers(staged_problem *q, const acados_parts *a, int stage, int j) {
    const problem *p = &q->searcher->problem;
    int inputs = j < p->N ? p->nu : 0;
    int boxes = inputs + (stage ? 0 : full_width(q) - p->nu - 1);
    int count = row_count(q, j);
    int own = j < p->N ? count : q->stages->end_width;
    const double *of_rows = q->buffer + 2 * boxes + count;
    ocp_nlp_out_get(a->config, a->dims, a->out, stage, "lam", q->buffer);
    zero_non_finite(q->buffer, 2 * (boxes + count));
    for (int i = 0; i < inputs; i++) {
        q->given.multipliers[p->outputs + j * p->nu + i] = q->buffer[boxes + count + i];
        q->given.multipliers[p->outputs + (p->N + j) * p->nu + i] = q->buffer[i];
    }
    for (int place = 0; place < own; place++)
        if (open_row(&q->given, j, place) != NONE)
            q->given.multipliers[open_row(&q->given, j, place)] = of_rows[place];
    for (int i = 0; j == p->N && i < q->reduced->cases.count; i++)
        if (q->reduced->row_of[i] != COST)
            q->given.multipliers[q->reduced->row_of[i]] += of_rows[own + i];
}

/* Whether stage j's answer is finite. It is left in `change`. */
static bool read_answer(const staged_problem *q, const acados_parts *a, int stage, int j,
                        double *change) {
    const problem *p = &q->searcher->problem;
    clear(change, p->nu);
    if (j < p->N)
        ocp_nlp_out_get(a->config, a->dims, a->out, stage, "u", change);
    ocp_nlp_out_get(a->config, a->dims, a->out, stage, "x", change + p->nu);
    return all_finite(change, full_width(q));
}

/* The feedback will answer the state's change, so the node takes the rest of the input's. */
static void move_node(const staged_problem *q, int j, const double *change) {
    const problem *p = &q->searcher->problem;
    policy *law = &q->searcher->loop.policy;
    scaled_gains(q, j, q->buffer);
    for (int i = 0; i < p->nu; i++) {
        double *node = law->nodes + law->level[j] * p->nu + i;
        double answered = dot(q->buffer + i * p->own_states, change + p->nu, p->own_states);
        *node += (change[i] - answered) * p->sizes.inputs[i];
        if (input_is_averaged(p, j, i))
            *node = clamp(*node, p->input_lower[i], p->input_upper[i]);
    }
}

bool staged_solve(staged_problem *q, const double *margins, double damping, double *promised) {
    closed_loop *loop = &q->searcher->loop;
    const problem *p = loop->problem;
    int k = loop->policy.k;
    const rung *chosen = q->ladder;
    while (chosen->stages < p->N - k)
        chosen++;
    const acados_parts *a = &chosen->parts;
    int first = p->N - chosen->stages; /* the step of stage 0, which may be flown already */

    /* Saturation would flatten the rows. The inputs' limits are those of the controls instead. */
    loop->policy.saturates = false;
    differentiate_stages(&q->given, q->reduced);
    loop->policy.saturates = true;
    for (int j = first; j <= p->N; j++) {
        int from = j < k ? k : j;
        set_parameters(q, a, j - first, from, j >= k, damping);
        set_rows(q, a, j - first, from, j >= k, margins);
        if (j < p->N)
            set_input_limits(q, a, j - first, from, margins);
        start_iterate(q, a, j - first, from, j >= k);
    }
    bool solved = uaro_staged_solver->solve(a->capsule) == ACADOS_SUCCESS;
    loop->meter.work +=
        chosen->stages * (STAGE_WORK * pow(full_width(q), 2) + q->given.width * step_work(p));

    double change[3 * MAX_SIZE];
    for (int j = k; j <= p->N; j++)
        solved = solved && read_answer(q, a, j - first, j, change);
    for (int j = k; solved && j <= p->N; j++) {
        read_answer(q, a, j - first, j, change);
        *promised = change[full_width(q) - 1];
        keep_multipliers(q, a, j - first, j);
        if (j < p->N)
            move_node(q, j, change);
    }
    return solved;
}

#include "staged_problem.h"

#include "acados_c/ocp_nlp_interface.h"
#include "step_limits.h"

#define RUNG_RATIO 1.25
/* Of a stage's share of the QP, for each square of its width, fitted to timings; see meter.h. */
#define STAGE_WORK 60

static int places(const staged_problem *q) {
    return (int)larger(q->stages->width, q->stages->end_width);
}

/* What tube_ocp.py has for parameters, but for the cost's. */
static int path_parameters(const problem *p) {
    return 1 + 4 * p->nx + 2 * p->nu + p->nw + 1;
}

/* A stage's own variables, the cases' sums, and γ. */
static int full_width(const staged_problem *q) {
    return q->width + q->stages->cases + 1;
}

bool staged_init(staged_problem *q, const reduced_problem *r, arena *memory, const uaro_stages *stages) {
    const problem *p = &r->searcher->problem;
    *q = (staged_problem){.searcher = r->searcher, .reduced = r, .stages = stages};
    if (!stages)
        return true;
    size_t width = (size_t)(q->width = p->nu + p->own_states + stages->carried);
    size_t count = (size_t)p->N + 1;
    q->ladder = arena_take(memory, (size_t)p->solved_steps, sizeof(rung));
    q->multipliers = arena_reals(memory, (size_t)p->rows);
    q->case_values = arena_reals(memory, (size_t)stages->cases);
    q->case_slopes = arena_reals(memory, count * (size_t)(stages->cases * p->nu));
    q->hessians = arena_reals(memory, count * width * width);
    q->slopes = arena_reals(memory, count * (size_t)places(q) * width);
    int most_rows = places(q) + stages->cases;
    q->buffer = arena_reals(memory, (size_t)((full_width(q) + 4) * (full_width(q) + 4 * most_rows) + path_parameters(p)));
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
    clear(q->multipliers, q->searcher->problem.rows);
    q->multipliers[COST] = 1;
}

/* Entry i of stage j in a path, with its usual size. Null where the stage has no such variable. */
static double *variable(const staged_problem *q, path of, int j, int i, double *size) {
    const problem *p = &q->searcher->problem;
    int state = i - p->nu;
    if (state >= 0 && state < p->own_states) {
        *size = p->sizes.states[state];
        return of.xs + j * p->nx + state;
    }
    int input = state < 0 ? i : state - p->own_states;
    int step = state < 0 ? j : j - 1;
    *size = p->sizes.inputs[input];
    return step >= 0 && step < p->N ? of.us + step * p->nu + input : NULL;
}

/* A gradient in the path, as one in the first `count` variables of stage j. */
static void gather(const staged_problem *q, path on, int j, int count, double factor, double *to) {
    clear(to, q->width);
    for (int i = 0; i < count; i++) {
        double size;
        const double *entry = variable(q, on, j, i, &size);
        to[i] = entry ? factor * size * *entry : 0;
    }
}

/* The row at that place of stage j, if it is still undecided. */
static int open_row(const staged_problem *q, int j, int place) {
    int row = q->stages->rows[j * places(q) + place];
    return row != NONE && pool_is_open(&q->searcher->pool, row) ? row : NONE;
}

static double *slopes_of(const staged_problem *q, int j, int place) {
    return q->slopes + (j * places(q) + place) * q->width;
}

/* Stages this far apart share no entry of the path, so one adjoint serves them all. */
static int stride(const staged_problem *q) {
    return q->stages->carried ? 2 : 1;
}

static void differentiate_peak(staged_problem *q, int j, int place, int peak) {
    closed_loop *loop = &q->searcher->loop;
    const problem *p = loop->problem;
    double unit[MAX_SIZE] = {0};
    double on[3 * MAX_SIZE];
    unit[peak] = 1 / p->sizes.rows[open_row(q, j, place)];
    step_point at = point_at(p, loop->path, j);
    step_adjoint(p, j, at, at.x + p->nx, unit, on);
    gather(q, (path){on, on + p->nx, NULL}, 0, p->nu + p->own_states, 1, slopes_of(q, j, place));
    loop->meter.work += ADJOINT_WORK * step_work(p);
}

static void differentiate_rows(staged_problem *q, int place, int first) {
    adjoint *a = &q->searcher->adjoint;
    const problem *p = a->loop->problem;
    for (int j = first; j <= p->N; j += stride(q))
        if (open_row(q, j, place) != NONE)
            a->weights[open_row(q, j, place)] = 1;
    adjoint_of_outputs(a, a->loop->path, a->on);
    for (int j = first; j <= p->N; j += stride(q)) {
        int row = open_row(q, j, place);
        int peak = q->stages->peaks[j * places(q) + place];
        if (row != NONE)
            a->weights[row] = 0;
        if (row != NONE && peak != NONE)
            differentiate_peak(q, j, place, peak);
        else
            gather(q, a->on, j, row == NONE ? 0 : q->width,
                   row == NONE ? 0 : 1 / p->sizes.rows[row], slopes_of(q, j, place));
    }
}

/* Column i of the Hessians of the weighted outputs, by a difference. A carried input's own
 * curvature is counted where it is the control. */
static void difference_outputs(staged_problem *q, int i, int first) {
    curvature *c = &q->searcher->curvature;
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    copy(c->nudged.xs, loop->path.xs, path_size(p));
    for (int j = first; j <= p->N; j += stride(q)) {
        double size;
        double *entry = variable(q, c->nudged, j, i, &size);
        if (entry)
            *entry += c->nudge * size;
    }
    adjoint_of_outputs(c->adjoint, c->nudged, c->on);
    add_scaled(c->on.xs, -1, c->direct.xs, path_size(p));
    for (int j = first; j <= p->N; j += stride(q)) {
        double *hessian = q->hessians + j * q->width * q->width;
        gather(q, c->on, j, q->width, 1 / c->nudge, hessian + i * q->width);
        for (int m = 0; m < q->width; m++)
            hessian[m * q->width + i] = hessian[i * q->width + m];
    }
}

static void differentiate_cases(staged_problem *q) {
    const reduced_problem *r = q->reduced;
    adjoint *a = &q->searcher->adjoint;
    const problem *p = a->loop->problem;
    clear(q->case_slopes, (p->N + 1) * q->stages->cases * p->nu);
    for (int i = 0; i < r->cases.count; i++) {
        double size = p->sizes.rows[r->row_of[i]];
        cases_differentiate(a, &r->cases, i, false);
        q->case_values[i] = smaller(a->loop->rows[r->row_of[i]] / size + r->offsets[i], FAR_ROOM);
        for (int j = a->loop->policy.k; j < p->N; j++)
            for (int m = 0; m < p->nu; m++)
                q->case_slopes[(j * q->stages->cases + i) * p->nu + m] =
                    a->on.us[j * p->nu + m] * p->sizes.inputs[m] / size;
    }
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

/* Of the nominal path, which the loop is left on. The adjoint is left with its costates. */
static void differentiate(staged_problem *q) {
    searcher *s = q->searcher;
    const problem *p = &s->problem;
    int k = s->loop.policy.k;
    int own = p->nu + p->own_states;
    loop_load_nominal(&s->loop);
    loop_roll(&s->loop, k, p->N);
    for (int first = k; first < k + stride(q); first++)
        for (int place = 0; place < places(q); place++)
            differentiate_rows(q, place, first);
    for (int row = 0; row < p->rows; row++)
        s->adjoint.weights[row] = q->multipliers[row] / p->sizes.rows[row];
    adjoint_of_outputs(&s->adjoint, s->loop.path, s->curvature.direct);
    for (int first = k; first < k + stride(q); first++)
        for (int i = 0; i < own; i++)
            difference_outputs(q, i, first);
    adjoint_of_weights(&s->adjoint, p->N);
    clear(s->adjoint.weights, p->rows);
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
    double *end = appended(hessian, q->hessians + j * q->width * q->width, q->width * q->width);
    if (!live)
        clear(hessian, q->width * q->width);
    end = appended(end, q->case_slopes + j * slopes, slopes);
    scaled_gains(q, step, end);
    end += p->nu * p->own_states;
    double on_states = shape_of(q->searcher)->stiffness / p->N;
    for (int i = 0; i < p->nu + p->own_states; i++)
        hessian[i * q->width + i] += damping * (i < p->nu ? LEAST_DAMPING : on_states);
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
        int row = open_row(q, j, place);
        if (row == NONE || has_a_case(q, row))
            continue;
        limits[place] = smaller(room(q, margins, row), FAR_ROOM);
        for (int i = 0; i < q->width; i++)
            by_column[i * count + place] = slopes_of(q, j, place)[i];
    }
    for (int i = 0; j == p->N && i < q->reduced->cases.count; i++) {
        limits[own + i] = -q->case_values[i];
        by_column[(q->width + i) * count + own + i] = 1;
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
        q->multipliers[p->outputs + j * p->nu + i] = q->buffer[boxes + count + i];
        q->multipliers[p->outputs + (p->N + j) * p->nu + i] = q->buffer[i];
    }
    for (int place = 0; place < own; place++)
        if (open_row(q, j, place) != NONE)
            q->multipliers[open_row(q, j, place)] = of_rows[place];
    for (int i = 0; j == p->N && i < q->reduced->cases.count; i++)
        if (q->reduced->row_of[i] != COST)
            q->multipliers[q->reduced->row_of[i]] += of_rows[own + i];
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
    differentiate_cases(q);
    differentiate(q);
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
    loop->meter.work += chosen->stages * (STAGE_WORK * pow(full_width(q), 2) + q->width * step_work(p));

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

#include "stage_derivatives.h"

#include "step_limits.h"

int stage_places(const stage_derivatives *d) {
    return (int)larger(d->stages->width, d->stages->end_width);
}

stage_derivatives stage_derivatives_create(searcher *s, arena *memory, const uaro_stages *stages) {
    const problem *p = &s->problem;
    stage_derivatives d = {s, stages, .width = p->nu + p->own_states + stages->carried};
    size_t width = (size_t)d.width;
    size_t count = (size_t)p->N + 1;
    d.multipliers = arena_reals(memory, (size_t)p->rows);
    d.case_values = arena_reals(memory, (size_t)stages->cases);
    d.case_slopes = arena_reals(memory, count * (size_t)(stages->cases * p->nu));
    d.hessians = arena_reals(memory, count * width * width);
    d.slopes = arena_reals(memory, count * (size_t)stage_places(&d) * width);
    return d;
}

/* Entry i of stage j in a path, with its usual size. Null where the stage has no such variable. */
static double *variable(const stage_derivatives *d, path of, int j, int i, double *size) {
    const problem *p = &d->searcher->problem;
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
static void gather(const stage_derivatives *d, path on, int j, int count, double factor,
                   double *to) {
    clear(to, d->width);
    for (int i = 0; i < count; i++) {
        double size;
        const double *entry = variable(d, on, j, i, &size);
        to[i] = entry ? factor * size * *entry : 0;
    }
}

int open_row(const stage_derivatives *d, int j, int place) {
    int row = d->stages->rows[j * stage_places(d) + place];
    return row != NONE && pool_is_open(&d->searcher->pool, row) ? row : NONE;
}

double *slopes_of(const stage_derivatives *d, int j, int place) {
    return d->slopes + (j * stage_places(d) + place) * d->width;
}

/* Stages this far apart share no entry of the path, so one adjoint serves them all. */
static int stride(const stage_derivatives *d) {
    return d->stages->carried ? 2 : 1;
}

static void differentiate_peak(stage_derivatives *d, int j, int place, int peak) {
    closed_loop *loop = &d->searcher->loop;
    const problem *p = loop->problem;
    double unit[MAX_SIZE] = {0};
    double on[3 * MAX_SIZE];
    unit[peak] = 1 / p->sizes.rows[open_row(d, j, place)];
    step_point at = point_at(p, loop->path, j);
    step_adjoint(p, j, at, at.x + p->nx, unit, on);
    gather(d, (path){on, on + p->nx, NULL}, 0, p->nu + p->own_states, 1, slopes_of(d, j, place));
    loop->meter.work += ADJOINT_WORK * step_work(p);
}

static void differentiate_rows(stage_derivatives *d, int place, int first) {
    adjoint *a = &d->searcher->adjoint;
    const problem *p = a->loop->problem;
    for (int j = first; j <= p->N; j += stride(d))
        if (open_row(d, j, place) != NONE)
            a->weights[open_row(d, j, place)] = 1;
    adjoint_of_outputs(a, a->loop->path, a->on);
    for (int j = first; j <= p->N; j += stride(d)) {
        int row = open_row(d, j, place);
        int peak = d->stages->peaks[j * stage_places(d) + place];
        if (row != NONE)
            a->weights[row] = 0;
        if (row != NONE && peak != NONE)
            differentiate_peak(d, j, place, peak);
        else
            gather(d, a->on, j, row == NONE ? 0 : d->width,
                   row == NONE ? 0 : 1 / p->sizes.rows[row], slopes_of(d, j, place));
    }
}

/* Column i of the Hessians of the weighted outputs, by a difference. A carried input's own
 * curvature is counted where it is the control. */
static void difference_outputs(stage_derivatives *d, int i, int first) {
    curvature *c = &d->searcher->curvature;
    const closed_loop *loop = c->adjoint->loop;
    const problem *p = loop->problem;
    copy(c->nudged.xs, loop->path.xs, path_size(p));
    for (int j = first; j <= p->N; j += stride(d)) {
        double size;
        double *entry = variable(d, c->nudged, j, i, &size);
        if (entry)
            *entry += c->nudge * size;
    }
    adjoint_of_outputs(c->adjoint, c->nudged, c->on);
    add_scaled(c->on.xs, -1, c->direct.xs, path_size(p));
    for (int j = first; j <= p->N; j += stride(d)) {
        double *hessian = d->hessians + j * d->width * d->width;
        gather(d, c->on, j, d->width, 1 / c->nudge, hessian + i * d->width);
        for (int m = 0; m < d->width; m++)
            hessian[m * d->width + i] = hessian[i * d->width + m];
    }
}

static void differentiate_cases(stage_derivatives *d, const reduced_problem *r) {
    adjoint *a = &d->searcher->adjoint;
    const problem *p = a->loop->problem;
    clear(d->case_slopes, (p->N + 1) * d->stages->cases * p->nu);
    for (int i = 0; i < r->cases.count; i++) {
        double size = p->sizes.rows[r->row_of[i]];
        cases_differentiate(a, &r->cases, i, false);
        d->case_values[i] = smaller(a->loop->rows[r->row_of[i]] / size + r->offsets[i], FAR_ROOM);
        for (int j = a->loop->policy.k; j < p->N; j++)
            for (int m = 0; m < p->nu; m++)
                d->case_slopes[(j * d->stages->cases + i) * p->nu + m] =
                    a->on.us[j * p->nu + m] * p->sizes.inputs[m] / size;
    }
}

void differentiate_stages(stage_derivatives *d, const reduced_problem *r) {
    searcher *s = d->searcher;
    const problem *p = &s->problem;
    int k = s->loop.policy.k;
    int own = p->nu + p->own_states;
    differentiate_cases(d, r);
    loop_load_nominal(&s->loop);
    loop_roll(&s->loop, k, p->N);
    for (int first = k; first < k + stride(d); first++)
        for (int place = 0; place < stage_places(d); place++)
            differentiate_rows(d, place, first);
    for (int row = 0; row < p->rows; row++)
        s->adjoint.weights[row] = d->multipliers[row] / p->sizes.rows[row];
    adjoint_of_outputs(&s->adjoint, s->loop.path, s->curvature.direct);
    for (int first = k; first < k + stride(d); first++)
        for (int i = 0; i < own; i++)
            difference_outputs(d, i, first);
    adjoint_of_weights(&s->adjoint, p->N);
    clear(s->adjoint.weights, p->rows);
}

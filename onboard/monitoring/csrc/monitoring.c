#include "monitoring.h"

#include "flight_fit.h"
#include "model.h"
#include "step_fit.h"

typedef struct {
    const problem *problem;
    uaro_step step;
} modelled_step;

static void flow(const problem *p, const uaro_step *step, const double *w, double *next) {
    double h = step->seconds / p->flow_substeps;
    double before[MAX_SIZE];
    const double *arguments[] = {before, step->u, w, &h};
    copy(next, step->x, p->nx);
    for (int substep = 0; substep < p->flow_substeps; substep++) {
        copy(before, next, p->nx);
        uaro_model.flow(arguments, &next, NULL, NULL, 0);
    }
}

static void respond(const void *modelled, const double *w, double *next) {
    const problem *p = ((const modelled_step *)modelled)->problem;
    const uaro_step *step = &((const modelled_step *)modelled)->step;
    if (!isnan(step->seconds)) {
        flow(p, step, w, next);
        return;
    }
    copy(next, step->end, p->nx);
    if (any_next_state(p, step->k, (step_point){step->x, step->u, w}, next))
        return;
    for (int i = 0; i < p->nx; i++)
        next[i] = NAN;
}

void uaro_respond(const problem *p, const uaro_step *step, int count, const double *ws,
                  double *ends) {
    for (int index = 0; index < count; index++)
        respond(&(modelled_step){p, *step}, ws + index * p->nw, ends + index * p->nx);
}

static double explain_last_step(const problem *p, const uaro_evidence *evidence,
                                const fit_settings *settings, double *xi, path fitted) {
    int j = evidence->k - 1;
    step_point at = point_at(p, fitted, j);
    const double *end = evidence->history + evidence->k * p->nx;
    modelled_step step = {p, {j, evidence->seconds, at.x, at.u, end}};
    step_evidence one = {&step, respond, p->nx, p->own_states, end};
    double *v = xi + p->nx + j * p->nw;
    double miss = fit_step(one, &p->disturbances, settings, v);
    set_image(&p->disturbances, v, fitted.ws + j * p->nw);
    respond(&step, at.w, fitted.xs + evidence->k * p->nx);
    return miss;
}

double uaro_explain(const problem *p, const uaro_evidence *evidence, const fit_settings *settings,
                    double *xi, double *fitted, double *scratch) {
    copy(fitted, evidence->history, path_size(p));
    if (p->uncertain)
        return fit_flight(p, evidence, settings, xi, path_over(p, fitted), scratch);
    return explain_last_step(p, evidence, settings, xi, path_over(p, fitted));
}

int uaro_scratch_size(const problem *p) {
    return p->uncertain ? flight_scratch_size(p) : 0;
}

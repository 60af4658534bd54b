#include "inference.h"

#include "model.h"
#include "vectors.h"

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

void respond(const problem *p, const uaro_step *step, const double *w, double *next) {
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

typedef struct {
    const problem *problem;
    const uaro_step *step;
} fit_step;

static void respond_to(const fit_step *step, const double *w, double *next) {
    respond(step->problem, step->step, w, next);
}

enum { FIT_STATES = MAX_SIZE, FIT_ENTRIES = UARO_MOST_FITTED };

#include "disturbance_fit.h"

void infer(const problem *p, const uaro_step *step, const uaro_fit *fit, double *v,
           double *residual) {
    disturbance_fit whole = {
        .step = {p, step},
        .nx = p->hidden.measured,
        .nw = p->nw,
        .end = step->end,
        .centre = p->disturbances.centre,
        .axes = p->disturbances.axes,
        .face_count = fit->face_count,
        .faces = fit->faces,
        .tolerance = fit->tolerance,
        .enough = fit->enough,
        .probe = fit->probe,
        .iterations = fit->iterations,
    };
    fit_disturbance(&whole, fit->inside, v, residual);
}

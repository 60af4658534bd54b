/* The model by itself, for the monitor. */
#include "internal.h"

void uaro_next_states(const description *d, int k, int count, const double *x, const double *u,
                      const double *ws, const double *guess, double *next) {
    FOR(i, count) {
        double *state = next + i * d->nx;
        COPY(state, guess, d->nx);
        if (!next_state(d, k, x, u, ws + i * d->nw, state, 1))
            FOR(j, d->nx) state[j] = NAN;
    }
}

void uaro_flow(const description *d, int count, double seconds, const double *x, const double *u,
               const double *ws, double *next) {
    double h = seconds / d->flow_substeps, before[MAX_SIZE];
    FOR(i, count) {
        double *state = next + i * d->nx;
        const double *arguments[] = {before, u, ws + i * d->nw, &h};
        COPY(state, x, d->nx);
        FOR(substep, uaro_model.flow ? d->flow_substeps : 0) {
            COPY(before, state, d->nx);
            uaro_model.flow(arguments, &state, 0, 0, 0);
        }
    }
}

void uaro_outputs(const description *d, const double *history, double *outputs) {
    const double *us = history + (d->N + 1) * d->nx;
    const double *arguments[] = {history, us, us + d->N * d->nu};
    uaro_model.outputs(arguments, &outputs, 0, 0, 0);
}

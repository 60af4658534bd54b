/* The misses of one step between two states that were measured exactly. It needs no derivative
 * and no library, because `uaro export --target c` copies this file. */
#ifndef UARO_STEP_FIT_H
#define UARO_STEP_FIT_H

#include "least_squares.h"

typedef struct {
    const void *step;
    void (*respond)(const void *step, const double *w, double *next); /* NaN for no next state */
    int nx;
    int measured; /* the first states */
    const double *end;
} step_evidence;

static inline void miss_step(const fit *f, const double *v, double *misses) {
    const step_evidence *evidence = f->evidence;
    double w[ROOM_FOR(f->size)];
    double next[ROOM_FOR(evidence->nx)];
    clear(w, (int)(sizeof w / sizeof *w));
    set_image(f->disturbances, v, w);
    evidence->respond(evidence->step, w, next);
    for (int i = 0; i < f->miss_count; i++)
        misses[i] = evidence->end[i] - next[i];
}

static inline void find_step_misses(fit *f, const double *v) {
    miss_step(f, v, f->misses);
}

static inline void add_step_misses(fit *f, const double *v) {
    double slopes[ROOM_FOR(f->miss_count)][ROOM_FOR(f->size)];
    double moved[ROOM_FOR(f->miss_count)];
    for (int i = 0; i < f->size; i++) {
        /* Inward, since the model may be undefined outside W. */
        double probe = v[i] > 0 ? -f->settings->probe : f->settings->probe;
        copy(f->trial, v, f->size);
        f->trial[i] += probe;
        miss_step(f, f->trial, moved);
        for (int m = 0; m < f->miss_count; m++)
            slopes[m][i] = (moved[m] - f->misses[m]) / probe;
    }
    for (int m = 0; m < f->miss_count; m++)
        add_square(f, (sparse_row){f->size, slopes[m], 0, NULL}, f->misses[m], f->units[m]);
}

/* Gaussian elimination, on the lower triangle. */
static inline void solve_step(fit *f) {
    for (int i = f->size - 1; i >= 0; i--) {
        const double *row = normal_row(f, i);
        for (int above = 0; above < i; above++) {
            add_scaled(normal_row(f, above), -row[above] / row[i], row, above + 1);
            f->move[above] -= row[above] / row[i] * f->move[i];
        }
    }
    for (int i = 0; i < f->size; i++)
        f->move[i] = (f->move[i] - dot(normal_row(f, i), f->move, i)) / normal_row(f, i)[i];
}

/* `least_squares` on the step's disturbance. */
static inline double fit_step(step_evidence evidence, const convex_set *disturbances,
                              const fit_settings *settings, double *v) {
    double by_state[2][ROOM_FOR(evidence.measured)];
    double by_entry[3][ROOM_FOR(disturbances->size)];
    double normal[2 * ROOM_FOR(disturbances->size) * ROOM_FOR(disturbances->size)];
    fit f = {
        .settings = settings,
        .evidence = &evidence,
        .find_misses = find_step_misses,
        .add_misses = add_step_misses,
        .solve = solve_step,
        .disturbances = disturbances,
        .step_widening = settings->widening ? settings->widening + evidence.nx : NULL,
        .steps = 1,
        .size = disturbances->size,
        .miss_count = evidence.measured,
        .misses = by_state[0],
        .units = by_state[1],
        .normal = normal,
        .pull = by_entry[0],
        .move = by_entry[1],
        .trial = by_entry[2],
    };
    for (int i = 0; i < evidence.measured; i++)
        f.units[i] = settings->exact[i] / settings->forgiven;
    return least_squares(&f, v);
}

#endif

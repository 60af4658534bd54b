/* A whole trajectory: all states, then all inputs, then all disturbances. */
#ifndef UARO_PATH_H
#define UARO_PATH_H

#include "dynamics.h"

/* Views of one array, which xs points to the whole of. */
typedef struct {
    double *xs;
    double *us;
    double *ws;
} path;

static inline path path_over(const problem *p, double *all) {
    return (path){all, all + state_count(p), all + state_count(p) + p->N * p->nu};
}

static inline step_point point_at(const problem *p, path of, int j) {
    return (step_point){of.xs + j * p->nx, of.us + j * p->nu, of.ws + j * p->nw};
}

static inline flown_step flown_at(const problem *p, path of, int j) {
    step_point at = point_at(p, of, j);
    return (flown_step){p->nx, p->nu, p->nw, at.x + p->nx, at.x, at.u, at.w};
}

/* Where block b's point stands in a path. */
static inline double *block_point(const problem *p, path of, int b) {
    return b == 0 ? of.xs : of.ws + (b - 1) * p->nw;
}

#endif

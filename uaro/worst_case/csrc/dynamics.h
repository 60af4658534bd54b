/* One step of the model. */
#ifndef UARO_DYNAMICS_H
#define UARO_DYNAMICS_H

#include "problem.h"

typedef struct {
    const double *x;
    const double *u;
    const double *w;
} step_point;

/* The next state. For implicit dynamics, the root that Newton's method reaches from the guess in
 * `next`. False if there is no finite one. */
bool next_state(const problem *p, int k, step_point at, double *next);

/* The same, but a root that is lost is replaced by the first one found. */
bool any_next_state(const problem *p, int k, step_point at, double *next);

/* The gradients of weight · x_next in x, u and w, one after the other. */
void step_adjoint(const problem *p, int k, step_point at, const double *next, const double *weight,
                  double *gradient);

/* The work of one step; see meter.h. */
double step_work(const problem *p);

#endif

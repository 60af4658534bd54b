/* The states of a lifted model that the measurements so far allow; see uaro/modelling/hidden.py.
 *
 * Given the constants, the bias and each step's noise, the true state is the measurement less its
 * errors. So the past is linear in ξ, and needs no dynamics. It holds states that the dynamics rule
 * out, so what passes on it passes in truth, and what fails on it may not. */
#ifndef UARO_RECALL_H
#define UARO_RECALL_H

#include "path.h"

/* Set the states up to step k, from the hidden part of the first and from the disturbances before
 * k. With null `measurements`, this is the map's linear part. */
void recall(const problem *p, int k, const double *measurements, path of);

/* Its transpose: pass a gradient in those states on to what they were set from. */
void recall_adjoint(const problem *p, int k, path on);

#endif

/* The states of a lifted model that the measurements so far allow; see uaro/modelling/hidden.py.
 *
 * Given the constants, the bias and each step's noise, the true state is the measurement less its
 * errors. So the past is linear in ξ, and needs no dynamics. It holds states that the dynamics rule
 * out, so what passes on it passes in truth, and what fails on it may not.
 *
 * With an observer the search replays the flight instead: under ξ and the inputs that were applied,
 * with each state corrected by the observer's gain times its miss of the measurement. The true ξ
 * misses nothing, so it gives the true states. Any other stays as near as an estimate does. */
#ifndef UARO_RECALL_H
#define UARO_RECALL_H

#include "path.h"

/* Set the states up to step k, from the hidden part of the first and from the disturbances before
 * k. With null `measurements`, this is the map's linear part. */
void recall(const problem *p, int k, const double *measurements, path of);

/* Its transpose: pass a gradient in those states on to what they were set from. */
void recall_adjoint(const problem *p, int k, path on);

/* Correct one state of a replay, whose step has just given it. `seen` is that state in the
 * history, or null for the map's linear part. The `present` one then gives just that measurement,
 * so that the policy reads what it does in flight. */
void correct_replayed(const problem *p, const double *seen, bool present, double *z);
void correct_replayed_adjoint(const problem *p, bool present, double *on);

#endif

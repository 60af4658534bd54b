/* Gradients of the rows of the last rollout, by one pass backward through it. */
#ifndef UARO_ADJOINT_H
#define UARO_ADJOINT_H

#include "closed_loop.h"

#define ADJOINT_WORK 1.6 /* in evaluations of the function */

typedef struct {
    closed_loop *loop;
    double *weights; /* on the rows; zero between calls, unless a caller sets them */
    path on;         /* the states' part is the costates; the inputs' is before saturation */
    double *on_xi;
    double *on_shares;
    double *jacobians; /* for each step, the next state by x, u and w */
} adjoint;

adjoint adjoint_create(closed_loop *loop, arena *memory);

/* The gradient of weights · rows, where all that have a weight are decided by step `until`. */
void adjoint_of_weights(adjoint *a, int until);
void adjoint_of_row(adjoint *a, int row);

/* Keep the Jacobians of the path up to step `until`, so that many rows cost little more than a
 * few. They are used until the next rollout. */
void linearise(adjoint *a, int until);

/* The gradients of weights · outputs in a path, with nothing passed between steps. */
void adjoint_of_outputs(adjoint *a, path at, path on);

bool input_is_saturated(const closed_loop *loop, int entry);

/* Add the last gradient, as one in the first `count` entries of the nodes, to `gradient`. */
void add_node_gradient(const adjoint *a, int count, double *gradient);

/* Add `costate` times step j's Jacobian. Returns how many of its rows are more than a copy. */
int add_pulled_back(const adjoint *a, int j, const double *costate, double *gradient);

/* From a gradient in the path, the entries for the blocks that act up to the policy's first step.
 */
void pull_back_start(const adjoint *a, path on, double *on_xi);

#endif

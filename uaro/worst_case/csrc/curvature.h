/* The Hessian of a weighted sum of rows under the loop's scenario.
 *
 * Each step's second derivatives are differences of its adjoint. A tangent pass and a second
 * adjoint pass then give one column. The tree's shares count as fixed. */
#ifndef UARO_CURVATURE_H
#define UARO_CURVATURE_H

#include "adjoint.h"

typedef struct {
    adjoint *adjoint;
    double nudge;  /* of a quantity's usual size, for a difference */
    double *steps; /* for each step, the Hessian of costate · x_next in x, u and w */
    path direct;   /* the gradient of the outputs alone */
    path tangent;
    path nudged;
    path on;
} curvature;

curvature curvature_create(adjoint *a, arena *memory);

/* For the adjoint's weights, which it uses up. The Hessian is in offsets on the first `count`
 * entries of the inputs from step k on, count × count. The adjoint is left with the gradient. */
void hessian_in_inputs(curvature *c, int count, double *hessian);

/* In the same offsets: how far they move the states, as a mean square in usual sizes. */
void metric_in_inputs(curvature *c, int count, double *metric);

/* The Hessian in ξ, dimension × dimension. Only the blocks that are still unknown are written. */
void hessian_in_xi(curvature *c, double *hessian);

#endif

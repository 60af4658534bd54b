/* The shares of an axis's branches (Axis.shares in uaro/scenario_tree.py), over a range of z.
 *
 * With z = middle + radius s, each share is a sum of pieces that all lie in [-1, 1]: 1, s, then
 * 2 s^2 - 1 for a quadratic spline, and last the misfit of a polynomial at each knot in range. */
#ifndef UARO_SPLINE_H
#define UARO_SPLINE_H

#include "interval.h"

typedef struct {
    int degree, branches, pieces;
    double middle, radius;
    double *weights; /* by branch, then piece */
    double size;     /* at least the sum of |weights| */
    double error;    /* at least the sum of the shares' errors */
    double overhang; /* at least the sum of |shares|, which is 1 between the outer knots */
} expansion;

static inline int spline_branches(const spline_axis *axis) {
    return axis->knot_count + axis->degree - 1;
}

/* `scratch` has room for the square of the number of branches, as have the weights. */
void spline_expand(const spline_axis *axis, interval z, expansion *out, interval *scratch);

#endif

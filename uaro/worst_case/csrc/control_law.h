/* The policy of uaro/policy.py, for the search, the onboard solver and `uaro export --target c`:
 *
 *     u = clip(blend of the step's nodes + K (x - reference))
 *
 * A flight falls between the tree's branches, so it has a share of each node of its step. */
#ifndef UARO_CONTROL_LAW_H
#define UARO_CONTROL_LAW_H

#include "vectors.h"

/* The branches along one coordinate, reading . (x_next, x, u, w), blended as a B-spline. */
typedef struct {
    int degree;
    int knot_count;
    const double *knots;
    const double *reading;
} axis;

/* One branch for each combination of its axes' branches. */
typedef struct {
    int axis_count;
    int branches;
    const axis *axes;
} branching;

/* A step that has ended. */
typedef struct {
    int nx;
    int nu;
    int nw;
    const double *next;
    const double *x;
    const double *u;
    const double *w;
} flown_step;

/* What the law holds for one step. */
typedef struct {
    int nx;
    int nu;
    int node_count;
    const double *nodes;
    const double *gains;
    const double *reference;
} law_at_step;

enum { NO_AXIS = -1 };

/* The B-spline's basis at z, or its slope, for the branches from the one that is returned. The
 * outer pieces continue outward. */
static inline int spline_basis(const axis *a, double z, bool slope, double basis[3]) {
    int piece = 0;
    while (piece < a->knot_count - 2 && z > a->knots[piece + 1])
        piece++;
    double left = a->knots[piece];
    double right = a->knots[piece + 1];
    double whole = slope ? 0 : 1;
    if (a->degree == 1) {
        basis[1] = (slope ? 1 : z - left) / (right - left);
        basis[0] = whole - basis[1];
        return piece;
    }
    double before = a->knots[piece > 0 ? piece - 1 : 0];
    double after = a->knots[piece + 2 < a->knot_count ? piece + 2 : piece + 1];
    basis[0] = (z - right) * (slope ? 2 : z - right) / ((right - before) * (right - left));
    basis[2] = (z - left) * (slope ? 2 : z - left) / ((after - left) * (right - left));
    basis[1] = whole - basis[0] - basis[2];
    return piece;
}

static inline double coordinate(const axis *a, const flown_step *step) {
    const double *on_u = a->reading + 2 * step->nx;
    return dot(a->reading, step->next, step->nx) + dot(a->reading + step->nx, step->x, step->nx) +
           dot(on_u, step->u, step->nu) + dot(on_u + step->nu, step->w, step->nw);
}

/* Replace the shares of `count` nodes with those of their children after `step`, or with their
 * slopes along one axis. Going backward, no share is lost unread. */
static inline void share_out(const branching *b, const flown_step *step, int slope_along,
                             double *shares, int count) {
    for (int index = 0; index < b->axis_count; index++) {
        const axis *a = b->axes + index;
        int branches = a->knot_count + a->degree - 1;
        double basis[3] = {0};
        int first = spline_basis(a, coordinate(a, step), index == slope_along, basis);
        for (int node = count - 1; node >= 0; node--) {
            double share = shares[node];
            for (int branch = 0; branch < branches; branch++) {
                int place = branch - first;
                bool near = place >= 0 && place <= a->degree;
                shares[node * branches + branch] = near ? share * basis[place] : 0;
            }
        }
        count *= branches;
    }
}

/* Entry i of the input, before it is clipped. */
static inline double demand(const law_at_step *law, int i, const double *shares, const double *x) {
    double u = 0;
    for (int node = 0; node < law->node_count; node++)
        u += shares[node] * law->nodes[node * law->nu + i];
    for (int m = 0; m < law->nx; m++)
        u += law->gains[i * law->nx + m] * (x[m] - law->reference[m]);
    return u;
}

#endif

#include "scenario_tree.h"

#include "vectors.h"

/* The B-spline's basis at z, or its derivative. The outer pieces continue outward. */
static void axis_shares(const axis *a, double z, bool slope, double *shares) {
    int piece = 0;
    while (piece < a->knot_count - 2 && z > a->knots[piece + 1])
        piece++;
    double left = a->knots[piece];
    double right = a->knots[piece + 1];
    double whole = slope ? 0 : 1;
    for (int i = 0; i < a->knot_count + a->degree - 1; i++)
        shares[i] = 0;
    if (a->degree == 1) {
        shares[piece + 1] = (slope ? 1 : z - left) / (right - left);
        shares[piece] = whole - shares[piece + 1];
        return;
    }
    double before = a->knots[piece > 0 ? piece - 1 : 0];
    double after = a->knots[piece + 2 < a->knot_count ? piece + 2 : piece + 1];
    shares[piece] = (z - right) * (slope ? 2 : z - right) / ((right - before) * (right - left));
    shares[piece + 2] = (z - left) * (slope ? 2 : z - left) / ((after - left) * (right - left));
    shares[piece + 1] = whole - shares[piece] - shares[piece + 2];
}

static double coordinate(const problem *p, const axis *a, step_point at, const double *next) {
    const double *on_u = a->reading + 2 * p->nx;
    return dot(a->reading, next, p->nx) + dot(a->reading + p->nx, at.x, p->nx) +
           dot(on_u, at.u, p->nu) + dot(on_u + p->nu, at.w, p->nw);
}

void branch_shares(const problem *p, int k, step_point at, const double *next, int slope_along,
                   double *shares) {
    const branching *b = p->branchings + k;
    int size = 1;
    shares[0] = 1;
    for (int index = 0; index < b->axis_count; index++) {
        const axis *a = b->axes + index;
        int count = a->knot_count + a->degree - 1;
        double along[count];
        axis_shares(a, coordinate(p, a, at, next), index == slope_along, along);
        for (int old = size - 1; old >= 0; old--) {
            double share = shares[old];
            for (int c = 0; c < count; c++)
                shares[old * count + c] = share * along[c];
        }
        size *= count;
    }
}

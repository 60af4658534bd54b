/* One SQP iteration on a reduced problem, by the acados solver of its size. There is only one, so
 * that acados' next step knows what the search has found. */
#ifndef UARO_SQP_H
#define UARO_SQP_H

#include "generated_solver.h"
#include "reduced_problem.h"

typedef struct {
    int count;
    acados_parts *parts; /* for each of uaro_solvers */
    double *buffer;
    double *multipliers; /* of each row, from the last solve */
} sqp;

bool sqp_init(sqp *q, const problem *p, arena *memory);
void sqp_free(sqp *q);

dimensions sqp_largest(const sqp *q);

/* Of the smallest solver that has room for that many variables, or else the largest. */
dimensions sqp_fitting(const sqp *q, int variables);

/* Forget the multipliers. */
void sqp_restart(sqp *q, const problem *p);

/* Leave the policy at acados' answer, and `promised` at the change of γ there, in the cost's
 * size. `damping` is a multiple of the least. If acados fails or gives no number, the result is
 * false and the policy is as it was. */
bool sqp_solve(sqp *q, reduced_problem *r, double damping, double *promised);

#endif

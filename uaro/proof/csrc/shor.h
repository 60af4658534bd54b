/* Shor's semidefinite bound on a quadratic over the cube.
 *
 * Write the quadratic as z' M z with z = (t, 1). If diag(d) - M is positive semidefinite and
 * d >= 0, it is at most the sum of d. A low-rank ascent guesses d, and a Cholesky factorisation
 * checks it. */
#ifndef UARO_SHOR_H
#define UARO_SHOR_H

#include "quadratic.h"

/* Some dimensions of a quadratic, with other slopes and no constant. */
typedef struct {
    const quadratic *whole;
    const double *slopes;
    const int *dimensions;
    int count;
} subquadratic;

/* In doubles. */
size_t shor_scratch(int dimensions);
/* Infinite if no d passes. */
double shor_bound(subquadratic part, double *scratch, double *work);

#endif

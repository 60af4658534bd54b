/* The closed loop to first order about the nominal scenario:
 *
 *     a row's worst case = its nominal value + ‖∂row/∂ξ‖ + a nonlinear excess
 *
 * The norm is the dual one of each set, so the middle term covers all corners at once. */
#ifndef UARO_LINEAR_PART_H
#define UARO_LINEAR_PART_H

#include "adjoint.h"
#include "pool.h"

typedef struct {
    pool *pool;
    adjoint *adjoint;
    double *nominal; /* for each row */
    double *reach;   /* the norm */
    double *sensitivities;
} linear_part;

linear_part linear_create(pool *s, adjoint *a, arena *memory);

/* For every open row, under the present policy. */
void linear_measure(linear_part *t);

/* Make the worst scenario of the row's linear part the loop's. */
void linear_load_corner(linear_part *t, int row);

/* Set the row's nonlinearity to what the pool shows of it. */
void linear_note_excess(linear_part *t, int row);

#endif

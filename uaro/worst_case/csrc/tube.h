/* The closed loop to first order about the nominal scenario:
 *
 *     a row's worst case = its nominal value + ‖∂row/∂ξ‖ + a nonlinear excess
 *
 * The norm is the dual one of each set, so the middle term covers all corners at once. */
#ifndef UARO_TUBE_H
#define UARO_TUBE_H

#include "adjoint.h"
#include "pool.h"

typedef struct {
    pool *pool;
    adjoint *adjoint;
    double *nominal; /* for each row */
    double *reach;   /* the norm */
    double *sensitivities;
} tube;

tube tube_create(pool *s, adjoint *a, arena *memory);

/* For every open row, under the present policy. */
void tube_measure(tube *t);

/* Make the worst scenario of the row's linear part the loop's. */
void tube_load_corner(tube *t, int row);

/* Raise the row's nonlinearity to what the pool's scenario shows of it. */
void tube_note_excess(tube *t, int row, int index);

#endif

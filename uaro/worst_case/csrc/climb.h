/* Local ascent on one row, and random scenarios to start it from. */
#ifndef UARO_CLIMB_H
#define UARO_CLIMB_H

#include "adjoint.h"

#define LEAP 2.0 /* a first move that goes straight to the gradient's corner */

typedef struct {
    adjoint *adjoint;
    double *lengths; /* for each coordinate: of its next move, its last move and its last slope */
    double *moves;
    double *slopes;
    double *best; /* room for a scenario */
} climber;

climber climber_create(adjoint *a, arena *memory);

/* To a local maximum, by the signs of the gradient. It leaves the loop there, and returns the
 * row's value. */
double climb(climber *c, int row, int iterations, double first_move);

/* A random scenario: mostly corners, often held for several steps. */
void draw_scenario(closed_loop *loop);

#endif

/* Moves that make the loop's scenario worse for one row. Each leaves the loop at the worst that it
 * found, and returns the row's value there. */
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

/* To a local maximum, by the signs of the gradient. */
double climb(climber *c, int row, int iterations, double first_move);

/* Try each block in turn at each point of its scan, or with `mirror_only` each coordinate at its
 * opposite. This crosses valleys that gradients cannot, such as to a hill on an edge. */
double sweep(climber *c, int row, bool mirror_only);

/* A random scenario: mostly corners, often held for several steps. */
void draw_scenario(closed_loop *loop);

#endif

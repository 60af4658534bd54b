/* Local ascent on one row, and random scenarios to start it from. */
#ifndef UARO_CLIMB_H
#define UARO_CLIMB_H

#include "adjoint.h"

enum { QUICK_CLIMB = 5, FULL_CLIMB = 25 }; /* iterations */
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

/* Change one block of ξ at a time, by a long way. That crosses valleys which gradients cannot.
 * Leaves the loop at the worst scenario that it found, and returns the row's value there.
 *
 * Each coordinate is tried at its opposite, or if `exhaustive` each disturbance at every point of
 * its scan. In a rough problem the peaks move with the state, so there a step is tried at next
 * states between its two extremes, and the later steps are steered onto their peaks again. */
double coordinate_search(climber *c, int row, bool exhaustive);

/* A random scenario: mostly corners, often held for several steps. */
void draw_scenario(closed_loop *loop);

#endif

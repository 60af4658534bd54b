/* Hills on the edges of a coarse grid.
 *
 * A policy that was fitted to the grid has many points that nearly tie, so its highest hill need
 * not be next to a peak. A point's value and slope, and its neighbour's value, give a parabola
 * along each edge. Those whose top is near to binding are flown there. */
#ifndef UARO_EDGES_H
#define UARO_EDGES_H

#include "adjoint.h"
#include "grid.h"
#include "shortlist.h"

typedef struct {
    grid *grid;
    adjoint *adjoint;
    shortlist tops; /* the nearest to binding first */
} edges;

edges edges_create(grid *g, adjoint *a, arena *memory, int most_tops);

/* For the first `rows` open rows. The pool must be as `grid_find_peaks` left it. */
void edges_find_tops(edges *e, int rows);

#endif

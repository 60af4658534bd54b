/* Starts for a search in few dimensions: the hills of every row on a grid over ξ.
 *
 * A hill is a point above all its neighbours. On a fine grid only those in its own face count,
 * since opposite faces may nearly tie, and change places between the points.
 *
 * A grid also hides hills between its points, and a policy that was fitted to it has many that
 * nearly tie. So a point's value and slope, and its neighbour's value, give a parabola along each
 * edge, whose top counts as a hill too. A fine grid does that only where no peak marks the hill. */
#ifndef UARO_GRID_H
#define UARO_GRID_H

#include "adjoint.h"
#include "pool.h"

enum { COARSE_SIDE = 3 }; /* points */

typedef struct {
    pool *pool;
    adjoint *adjoint;
    size_t capacity;
    float *values; /* by open row and point, less the row's worst in the pool */
    int side;
    int points;
    shortlist peaks; /* the nearest to binding first */
    shortlist tops;  /* of edges, likewise */
} grid;

grid grid_create(pool *s, adjoint *a, arena *memory, size_t capacity, int most_peaks);

/* As fine a grid as `work` affords, for the first `rows` open rows. */
void grid_fly(grid *g, int rows, double work);

/* Rank its hills. The pool must be as `grid_fly` left it. */
void grid_find_starts(grid *g, int rows, bool with_edges);

/* Add every corner to the pool. */
void grid_add_corners(grid *g);

#endif

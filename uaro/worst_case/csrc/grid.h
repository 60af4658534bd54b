/* Starts for a search in few dimensions: the local maxima of every row on a grid over ξ. */
#ifndef UARO_GRID_H
#define UARO_GRID_H

#include "pool.h"

typedef struct {
    pool *pool;
    size_t capacity;
    float *values; /* by row and point */
    int side;
    int points;
    ranking peaks; /* the nearest to binding first */
} grid;

grid grid_create(pool *s, arena *memory, size_t capacity, int most_peaks);

/* Fly as fine a grid as `work` affords, and rank its peaks for the first `rows` open rows. */
void grid_find_peaks(grid *g, int rows, double work);

/* Add every corner to the pool. */
void grid_add_corners(grid *g);

/* Make a point the loop's scenario. */
void grid_load(grid *g, int point);

/* Points this far apart differ in a step that the row depends on. */
int grid_stride(const grid *g, int row);

/* At all points, of the i-th open row, less its worst in the pool. */
static inline float *grid_values(const grid *g, int i) {
    return g->values + (size_t)i * (size_t)g->points;
}

#endif

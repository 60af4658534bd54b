/* Cells that all rows share. They divide the constants alone, and come before any row's own boxes.
 *
 * A constant multiplies every other uncertain value, so each row would have to split it in the same
 * way. One rollout over a cell bounds all rows. Without constants there is one cell. Nothing here
 * is safe to call from two threads at once. */
#ifndef UARO_PARTITION_H
#define UARO_PARTITION_H

#include "examination.h"

enum { NO_CELL = -1 };

typedef enum { CELL_WAITING, CELL_BUSY, CELL_EXAMINED } cell_state;

typedef struct {
    cell_state state;
    double excess; /* as in a survey; its parent's until it is examined */
    int split;
} shared_cell;

typedef struct {
    const proof_model *model;
    int capacity, count;
    bool over; /* every output is proved, or dividing the constants will not get further */
    shared_cell *cells;
    interval *sides; /* of each cell's constants */
    double *bounds;  /* of each cell's rows */
    double *highest; /* of each row, over all cells */
} partition;

void partition_lay_out(partition *p, const proof_model *model, storage *memory);
void partition_open(partition *p, const interval *whole);

/* Sets the constants of `box`, and the `bounds` that hold there so far. NO_CELL if there is none to
 * examine now. */
int partition_assign(partition *p, interval *box, double *bounds);
void partition_record(partition *p, int cell, survey found, const double *bounds);

#endif

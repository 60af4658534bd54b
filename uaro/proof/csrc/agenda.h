/* The boxes that are still open, in a fixed pool.
 *
 * Each row has a queue that gives the box with the highest bound first. Once the pool is crowded,
 * new boxes are stacked and taken last first, which needs no more room than one line of splits. */
#ifndef UARO_AGENDA_H
#define UARO_AGENDA_H

#include "interval.h"
#include "storage.h"

enum { NO_BOX = -1 };

typedef struct {
    double bound;
    double stack_bound; /* the highest of this box and those under it */
    int left, right;    /* in a skew heap. A stack, and the free list, use `left` */
    int stalls;         /* splits in a row that hardly lowered the bound */
} open_box;

typedef struct {
    int capacity, coordinates;
    int used, fresh, freed;
    open_box *boxes;
    interval *sides;
} box_pool;

typedef struct {
    int heap, stack;
} box_queue;

void pool_lay_out(box_pool *boxes, int capacity, int coordinates, storage *memory);
void pool_reset(box_pool *boxes);
/* A copy of `sides`, or NO_BOX if the pool is full. */
int pool_take(box_pool *boxes, const interval *sides);
void pool_give(box_pool *boxes, int box);

static inline interval *pool_sides(const box_pool *boxes, int box) {
    return boxes->sides + (size_t)box * boxes->coordinates;
}

static inline bool queue_is_empty(box_queue queue) {
    return queue.heap == NO_BOX && queue.stack == NO_BOX;
}

void queue_push(box_pool *boxes, box_queue *queue, int box);
int queue_pop(box_pool *boxes, box_queue *queue);
double queue_bound(const box_pool *boxes, box_queue queue);
void queue_clear(box_pool *boxes, box_queue *queue);

#endif

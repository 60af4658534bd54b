#include "agenda.h"

#include <string.h>

void pool_lay_out(box_pool *boxes, int capacity, int coordinates, storage *memory) {
    boxes->capacity = capacity;
    boxes->coordinates = coordinates;
    boxes->boxes = storage_take(memory, capacity, sizeof(open_box));
    boxes->sides = storage_take(memory, capacity, coordinates * sizeof(interval));
}

void pool_reset(box_pool *boxes) {
    boxes->used = 0;
    boxes->fresh = 0;
    boxes->freed = NO_BOX;
}

int pool_take(box_pool *boxes, const interval *sides) {
    if (boxes->used == boxes->capacity)
        return NO_BOX;
    int box = boxes->freed;
    if (box == NO_BOX)
        box = boxes->fresh++;
    else
        boxes->freed = boxes->boxes[box].left;
    boxes->used++;
    memcpy(pool_sides(boxes, box), sides, boxes->coordinates * sizeof(interval));
    return box;
}

void pool_give(box_pool *boxes, int box) {
    boxes->boxes[box].left = boxes->freed;
    boxes->freed = box;
    boxes->used--;
}

/* Of two equal bounds, the one in `first` comes out first. */
static int merge(open_box *boxes, int first, int second) {
    int top = NO_BOX;
    int *link = &top;
    while (first != NO_BOX && second != NO_BOX) {
        int *higher = boxes[first].bound >= boxes[second].bound ? &first : &second;
        open_box *chosen = boxes + *higher;
        *link = *higher;
        *higher = chosen->right;
        chosen->right = chosen->left;
        link = &chosen->left;
    }
    *link = first == NO_BOX ? second : first;
    return top;
}

void queue_push(box_pool *boxes, box_queue *queue, int box) {
    open_box *own = boxes->boxes + box;
    if (queue->stack == NO_BOX && boxes->used < boxes->capacity / 4 * 3) {
        own->left = NO_BOX;
        own->right = NO_BOX;
        queue->heap = merge(boxes->boxes, box, queue->heap);
    } else {
        own->stack_bound =
            larger(own->bound, queue_bound(boxes, (box_queue){NO_BOX, queue->stack}));
        own->left = queue->stack;
        queue->stack = box;
    }
}

int queue_pop(box_pool *boxes, box_queue *queue) {
    int box = queue->stack == NO_BOX ? queue->heap : queue->stack;
    const open_box *own = boxes->boxes + box;
    if (queue->stack == NO_BOX)
        queue->heap = merge(boxes->boxes, own->left, own->right);
    else
        queue->stack = own->left;
    return box;
}

double queue_bound(const box_pool *boxes, box_queue queue) {
    return larger(queue.heap == NO_BOX ? -INFINITY : boxes->boxes[queue.heap].bound,
                  queue.stack == NO_BOX ? -INFINITY : boxes->boxes[queue.stack].stack_bound);
}

void queue_clear(box_pool *boxes, box_queue *queue) {
    while (!queue_is_empty(*queue))
        pool_give(boxes, queue_pop(boxes, queue));
}

/* The best few values of ξ that a search for starts has met, each once. */
#ifndef UARO_SHORTLIST_H
#define UARO_SHORTLIST_H

#include "ranking.h"
#include "vectors.h"

typedef struct {
    ranking order; /* an item is a place in `xis` */
    double *xis;
    int size; /* of ξ */
} shortlist;

static inline shortlist shortlist_create(arena *memory, int capacity, int size) {
    ranking order = ranking_create(memory, capacity);
    return (shortlist){order, arena_reals(memory, (size_t)capacity * (size_t)size), size};
}

/* For a key that its order admits. */
static inline void shortlist_add(shortlist *s, double key, int row, const double *xi) {
    ranking *r = &s->order;
    int item = r->count < r->limit ? r->count : r->entries[r->count - 1].item;
    copy(s->xis + item * s->size, xi, s->size);
    ranking_offer(r, key, row, item);
}

/* A key within `same` of one that the row already has is taken for the same hill. */
static inline void shortlist_offer(shortlist *s, double key, double same, int row,
                                   const double *xi) {
    const ranking *r = &s->order;
    if (!ranking_admits(r, key))
        return;
    for (int i = 0; i < r->count; i++)
        if (r->entries[i].row == row && fabs(r->entries[i].key - key) <= same)
            return;
    shortlist_add(s, key, row, xi);
}

static inline void shortlist_read(const shortlist *s, int rank, double *xi) {
    copy(xi, s->xis + s->order.entries[rank].item * s->size, s->size);
}

#endif

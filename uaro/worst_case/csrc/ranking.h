/* The entries with the lowest keys, in order. The C library's sort may allocate; this does not. */
#ifndef UARO_RANKING_H
#define UARO_RANKING_H

#include "arena.h"
#include "vectors.h"

typedef struct {
    double key;
    int row;
    int item; /* a scenario, or a point of a grid */
} ranked;

typedef struct {
    ranked *entries;
    int capacity;
    int limit; /* how many are kept at present */
    int count;
} ranking;

static inline ranking ranking_create(arena *memory, int capacity) {
    return (ranking){arena_take(memory, (size_t)capacity, sizeof(ranked)), capacity, capacity, 0};
}

static inline void ranking_restart(ranking *r, int limit) {
    r->limit = limit < r->capacity ? limit : r->capacity;
    r->count = 0;
}

static inline bool ranking_admits(const ranking *r, double key) {
    return r->count < r->limit || (r->count > 0 && key < r->entries[r->count - 1].key);
}

static inline void ranking_offer(ranking *r, double key, int row, int item) {
    if (!ranking_admits(r, key))
        return;
    if (r->count < r->limit)
        r->count++;
    int place = r->count - 1;
    for (; place > 0 && r->entries[place - 1].key > key; place--)
        r->entries[place] = r->entries[place - 1];
    r->entries[place] = (ranked){key, row, item};
}

/* The best few values of ξ that a search for starts has met, each once. */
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

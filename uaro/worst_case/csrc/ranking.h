/* The entries with the lowest keys, in order. The C library's sort may allocate; this does not. */
#ifndef UARO_RANKING_H
#define UARO_RANKING_H

#include "arena.h"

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

#endif

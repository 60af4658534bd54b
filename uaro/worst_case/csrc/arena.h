/* Memory that is taken once, when a workspace is made, and given back all together. */
#ifndef UARO_ARENA_H
#define UARO_ARENA_H

#include <stdbool.h>
#include <stddef.h>

typedef struct {
    struct allocation *last;
    bool failed; /* some request returned NULL */
} arena;

/* Zeroed memory. */
void *arena_take(arena *memory, size_t count, size_t size);
double *arena_reals(arena *memory, size_t count);
int *arena_integers(arena *memory, size_t count);
void arena_free(arena *memory);

#endif

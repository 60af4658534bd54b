/* The prover allocates nothing: it divides up a block that its caller owns. */
#ifndef UARO_STORAGE_H
#define UARO_STORAGE_H

#include <stddef.h>
#include <stdlib.h>

typedef struct {
    char *block; /* NULL to count the bytes only */
    size_t used;
} storage;

static inline void *storage_take(storage *memory, size_t count, size_t size) {
    void *taken = memory->block ? memory->block + memory->used : NULL;
    memory->used += (count * size + 63) / 64 * 64;
#ifdef __SANITIZE_ADDRESS__
    /* The sanitizer sees an overrun only at the end of an allocation. */
    taken = taken ? calloc(count, size) : NULL;
#endif
    return taken;
}

#endif

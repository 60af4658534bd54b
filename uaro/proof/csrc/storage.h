/* The prover allocates nothing: it divides up a block that its caller owns. */
#ifndef UARO_STORAGE_H
#define UARO_STORAGE_H

#include <stddef.h>

typedef struct {
    char *block; /* NULL to count the bytes only */
    size_t used;
} storage;

static inline void *storage_take(storage *memory, size_t count, size_t size) {
    void *taken = memory->block ? memory->block + memory->used : NULL;
    memory->used += (count * size + 63) / 64 * 64;
    return taken;
}

#endif

#include "arena.h"

#include <stdlib.h>

struct allocation {
    struct allocation *previous;
    max_align_t data[];
};

void *arena_take(arena *memory, size_t count, size_t size) {
    struct allocation *made = calloc(1, sizeof *made + count * size);
    if (!made) {
        memory->failed = true;
        return NULL;
    }
    made->previous = memory->last;
    memory->last = made;
    return made->data;
}

double *arena_reals(arena *memory, size_t count) {
    return arena_take(memory, count, sizeof(double));
}

int *arena_integers(arena *memory, size_t count) {
    return arena_take(memory, count, sizeof(int));
}

void arena_free(arena *memory) {
    while (memory->last) {
        struct allocation *previous = memory->last->previous;
        free(memory->last);
        memory->last = previous;
    }
}

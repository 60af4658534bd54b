/* A solve's memory, clock and random numbers. */
#define _POSIX_C_SOURCE 200809L
#include <time.h>

#include "internal.h"

enum { ALIGNMENT = 64 };

struct block {
    block *next;
};

static double now_s(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

double elapsed_s(const solve *s) { return now_s() - s->started_s; }

void check_deadline(solve *s) {
    if (isfinite(s->deadline_s) && elapsed_s(s) > s->deadline_s) longjmp(*s->abandon, UARO_LATE);
}

/* Zeroed memory that lasts until close_solve. */
void *take(solve *s, size_t bytes) {
    block *made = calloc(1, bytes + 2 * ALIGNMENT);
    if (!made) longjmp(*s->abandon, UARO_FAILED);
    made->next = s->blocks;
    s->blocks = made;
    return (void *)(((uintptr_t)(made + 1) + ALIGNMENT - 1) & ~(uintptr_t)(ALIGNMENT - 1));
}

void close_solve(solve *s) {
    while (s->blocks) {
        block *next = s->blocks->next;
        free(s->blocks);
        s->blocks = next;
    }
}

/* xorshift64*, seeded by the step alone, so that a flight can be replayed. */
double uniform(solve *s) {
    s->random ^= s->random >> 12;
    s->random ^= s->random << 25;
    s->random ^= s->random >> 27;
    return (double)((s->random * 0x2545F4914F6CDD1DULL) >> 11) / 9007199254740992.0;
}

void open_solve(solve *s, const description *d, int k, int depth, const double *history) {
    int N = d->N, states = (N + 1) * d->nx, size = 1, widest = 1;
    s->d = d, s->k = k, s->depth = depth;
    s->started_s = now_s();
    s->random = 0x9E3779B97F4A7C15ULL * (uint64_t)(k + 1);
    s->level = NEW(s, int, N + 1);
    for (int j = k; j < N; j++) {
        s->level[j + 1] = s->level[j] + size;
        size = j < k + depth ? size * d->branchings[j].branches : 1;
        if (size > widest) widest = size;
    }
    s->node_count = s->level[N];
    s->nodes = NEW(s, double, s->node_count * d->nu);
    s->shares = NEW(s, double, s->node_count + 1);
    FOR(i, s->node_count + 1) s->shares[i] = 1;
    FOR(i, 4) s->scratch[i] = NEW(s, double, widest + 2);

    s->path = s->xs = NEW(s, double, scenario_size(d));
    s->ws = disturbances(d, s->path);
    s->us = NEW(s, double, N * d->nu);
    COPY(s->xs, history, states);
    COPY(s->us, history + states, N * d->nu);
    COPY(s->ws, history + states + N * d->nu, N * d->nw);
    s->pull = NEW(s, double, states);
    s->on_x = NEW(s, double, states);
    s->on_u = NEW(s, double, N * d->nu);
    s->on_w = NEW(s, double, N * d->nw);
    s->values = NEW(s, double, d->rows);
    s->weights = NEW(s, double, d->outputs);
}

#include "meter.h"

#include <math.h>
#include <time.h>

static double clock_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

void meter_start(meter *m, double deadline_s, uint64_t seed) {
    *m = (meter){.started_s = clock_s(), .deadline_s = deadline_s, .random = seed};
}

double meter_elapsed_s(const meter *m) {
    return clock_s() - m->started_s;
}

bool meter_is_late(meter *m) {
    if (!m->late && isfinite(m->deadline_s))
        m->late = meter_elapsed_s(m) > m->deadline_s;
    return m->late;
}

/* SplitMix64. */
double uniform(meter *m) {
    m->random += 0x9e3779b97f4a7c15u;
    uint64_t z = m->random;
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return (double)((z ^ (z >> 31)) >> 11) * 0x1p-53;
}

int uniform_index(meter *m, int count) {
    return (int)(uniform(m) * count);
}

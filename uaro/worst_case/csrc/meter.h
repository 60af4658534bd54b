/* Work, time and chance during one call.
 *
 * Work is counted in operations, each about a nanosecond on a desktop, so that the same call
 * always gives the same answer. The clock only ends a call that has passed its deadline. */
#ifndef UARO_METER_H
#define UARO_METER_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    double work;
    double started_s;
    double deadline_s; /* from the start */
    bool late;
    uint64_t random;
} meter;

void meter_start(meter *m, double deadline_s, uint64_t seed);
double meter_elapsed_s(const meter *m);

/* Reads the clock. Once a call is late, nothing that it has found may be used. */
bool meter_is_late(meter *m);

double uniform(meter *m);               /* in [0, 1) */
int uniform_index(meter *m, int count); /* in [0, count) */

#endif

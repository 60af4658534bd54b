/* Small operations on arrays of doubles. `uaro export --target c` copies this file. */
#ifndef UARO_VECTORS_H
#define UARO_VECTORS_H

#include <math.h>
#include <stdbool.h>
#include <string.h>

/* The length of an array on the stack. Exported C, which has no variable lengths, sets its own. */
#ifndef ROOM_FOR
#define ROOM_FOR(count) (count)
#endif

static inline void copy(double *to, const double *from, int count) {
    memcpy(to, from, (size_t)count * sizeof(double));
}

static inline void clear(double *values, int count) {
    memset(values, 0, (size_t)count * sizeof(double));
}

static inline double dot(const double *a, const double *b, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline void add_scaled(double *restrict to, double factor, const double *restrict from,
                              int count) {
    for (int i = 0; i < count; i++)
        to[i] += factor * from[i];
}

static inline double larger(double a, double b) {
    return a > b ? a : b;
}

static inline double smaller(double a, double b) {
    return a < b ? a : b;
}

/* A NaN stays a NaN. */
static inline double clamp(double value, double lower, double upper) {
    return value < lower ? lower : value > upper ? upper : value;
}

static inline bool all_finite(const double *values, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += values[i];
    return isfinite(sum);
}

static inline void zero_non_finite(double *values, int count) {
    for (int i = 0; i < count; i++)
        values[i] = values[i] - values[i] == 0 ? values[i] : 0;
}

#endif

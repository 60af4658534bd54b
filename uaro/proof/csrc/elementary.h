/* The smooth functions on intervals. Outside its domain a function gives NaN. */
#ifndef UARO_ELEMENTARY_H
#define UARO_ELEMENTARY_H

#include "interval.h"

typedef struct {
    operation op;
    double exponent; /* of OP_POWER; no whole number */
} elementary;

interval elementary_at(elementary f, double x);
interval elementary_range(elementary f, interval x);
/* At least |f'''| anywhere in x, where f takes the values `range`. */
double elementary_third_derivative(elementary f, interval x, interval range);

#endif

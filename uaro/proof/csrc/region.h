/* The part of a box that lies in a ball or a polytope. `sides` are the set's own coordinates. */
#ifndef UARO_REGION_H
#define UARO_REGION_H

#include "quadratic.h"

/* Cuts off what is surely outside the set. False if nothing is left. */
bool region_narrow(const region *set, interval *sides);

/* Subtracts multiples of the set's inequalities from q. That lowers it nowhere in the set, so any
 * multipliers >= 0 are sound. `first` is the set's first coordinate in the whole box. */
void region_penalise(const region *set, const interval *sides, int first, const basis *b,
                     quadratic *q);

/* Moves a point into the set, but for rounding. False if it did not get there. */
bool region_enter(const region *set, interval *point);

#endif

/* Coordinate search: one block of ξ is changed at a time, by a long way. That crosses valleys
 * which gradients cannot, such as to a hill on an edge. */
#ifndef UARO_COORDINATE_SEARCH_H
#define UARO_COORDINATE_SEARCH_H

#include "climb.h"

/* Leaves the loop at the worst scenario that it found, and returns the row's value there.
 *
 * Each coordinate is tried at its opposite, or if `exhaustive` each disturbance at every point of
 * its scan. In a rough problem the peaks move with the state, so there a step is tried at next
 * states between its two extremes, and the later steps are steered onto their peaks again. */
double coordinate_search(climber *c, int row, bool exhaustive);

#endif

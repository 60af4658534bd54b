/* The misses of a whole flight, whose measurements have errors.
 *
 * Given ξ, recall.h gives the true states. They must begin at ξ's own start, and follow the
 * dynamics. Each miss involves only one step, as in multiple shooting. So the fit is well
 * conditioned on an unstable model too, and an iteration's work grows only with the steps. */
#ifndef UARO_FLIGHT_FIT_H
#define UARO_FLIGHT_FIT_H

#include "monitoring.h"
#include "path.h"

int flight_scratch_size(const problem *p);

/* See uaro_explain. `fitted` begins as the history. */
double fit_flight(const problem *p, const uaro_evidence *evidence, const fit_settings *settings,
                  double *xi, path fitted, double *scratch);

#endif

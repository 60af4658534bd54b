/* Whether one ξ inside the sets explains all the measurements so far.
 *
 * Given ξ, recall.h gives the true states. They must begin at ξ's own start, and follow the
 * dynamics. Gauss-Newton's method drives those misses, and ξ's distance from its sets, to zero.
 * Each miss involves only one step, so this is well conditioned on an unstable model too, and an
 * iteration's work grows only in proportion to the steps. */
#ifndef UARO_EXPLANATION_H
#define UARO_EXPLANATION_H

#include "problem.h"
#include "uaro.h"

int explanation_scratch_size(const problem *p);

/* See uaro_explain. */
double explain(const problem *p, const uaro_evidence *evidence, double *xi, double *fitted,
               double *scratch);

#endif

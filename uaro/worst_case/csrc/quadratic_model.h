/* Starts for a search in many dimensions, where a row's hills are patterns of signs.
 *
 * No gradient leads from one such hill to the next, and there are too many to fly. On a quadratic
 * model of the row, a whole climb costs less than one rollout. */
#ifndef UARO_QUADRATIC_MODEL_H
#define UARO_QUADRATIC_MODEL_H

#include "curvature.h"
#include "ranking.h"

typedef struct {
    curvature *curvature;
    double *gradient; /* at ξ = 0 */
    double *hessian;
    double *slope;  /* at the loop's ξ */
    shortlist best; /* the highest hills */
} quadratic_model;

/* A long tube has none: it would not fit, and only a nearly linear loop is proved in one pass. */
static inline bool has_quadratic_model(const problem *p) {
    return p->solved_steps == p->N;
}

quadratic_model quadratic_create(curvature *c, arena *memory);

/* Model `row` about the nominal scenario, and rank the `count` highest of the model's hills that
 * `work` finds. */
void quadratic_find_hills(quadratic_model *t, int row, int count, double work);

/* Make the hill of that rank the loop's scenario. */
void quadratic_load_hill(quadratic_model *t, int rank);

#endif

/* What the monitor calls, through onboard/monitoring/inference.py. Nothing here writes to the
 * problem, so a call may overlap a solve. */
#ifndef UARO_MONITORING_H
#define UARO_MONITORING_H

#include "least_squares.h"
#include "problem.h"

#define MONITORING_API __attribute__((visibility("default")))

/* A step of the model, or a part of one. */
typedef struct {
    int k;
    double seconds; /* of the differential equation; NaN for the model's own step */
    const double *x;
    const double *u;
    const double *end; /* as measured; of several roots, the one near it counts */
} uaro_step;

typedef struct {
    int k;
    bool held;             /* the constants stay where ξ has them */
    double seconds;        /* of the last step, as in uaro_step */
    const double *history; /* a path, with the measurements up to step k for its states */
} uaro_evidence;

/* For `count` disturbances, the state that the step ends in; NaN if the model gives none. */
MONITORING_API void uaro_respond(const problem *p, const uaro_step *step, int count,
                                 const double *ws, double *ends);

/* Move `xi` to where it best explains the evidence, and give that path in `fitted`. Where states
 * are measured exactly, the last step is all that is fitted. Returns what `least_squares` does.
 * `scratch` holds uaro_scratch_size doubles. */
MONITORING_API double uaro_explain(const problem *p, const uaro_evidence *evidence,
                                   const fit_settings *settings, double *xi, double *fitted,
                                   double *scratch);
MONITORING_API int uaro_scratch_size(const problem *p);

#endif

/* Which disturbance explains a step: what the monitor asks at every sample. */
#ifndef UARO_INFERENCE_H
#define UARO_INFERENCE_H

#include "dynamics.h"
#include "uaro.h"

/* The state that the step ends in under `w`; NaN if the model gives none. */
void respond(const problem *p, const uaro_step *step, const double *w, double *next);

/* See uaro_infer. */
void infer(const problem *p, const uaro_step *step, const uaro_fit *fit, double *v,
           double *residual);

#endif

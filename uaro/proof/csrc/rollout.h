/* The closed loop of uaro/policy.py on forms, over a box of scenarios.
 *
 * A box has a side for each coordinate of the start, and then for each step: of its disturbance
 * and, if the step is implicit, of its next state. */
#ifndef UARO_ROLLOUT_H
#define UARO_ROLLOUT_H

#include "blend.h"
#include "implicit.h"
#include "order_reduction.h"
#include "quadratic.h"

typedef struct {
    const proof_model *model;
    const proof_claim *claim;
    interval *box;
    int k;          /* the state of this step is the last one enclosed */
    int coordinate; /* the first of step k */
    int axis;       /* the first of step k */
    const double *nodes;
    const form *fault; /* after STEP_FAULT */
    bool on_trust;     /* the box is a point that is in its sets but for rounding */
    machine machine;
    maximiser maximiser;
    blender tree;
    form **xs, **us, **ws;
    const form *passing[3]; /* of each of those three, the forms that no output reads */
    symbol_choice choice;
    int reduced;   /* the forms of the steps before this one have lost their symbols */
    form **points; /* of step k - 1 */
    form *demands; /* the inputs of step k, before they are clipped */
    form *scratch;
} rollout;

int step_coordinates(const proof_model *model, int k);
int box_coordinates(const proof_model *model);
/* Every scenario that the claim is about. */
void box_of_claim(const proof_model *model, const proof_claim *claim, interval *box);

void rollout_lay_out(rollout *r, const proof_model *model, storage *memory);

/* These narrow the box, where it holds no scenario. The first ends with k at the claim's first. */
step_outcome rollout_begin(rollout *r, const proof_claim *claim, interval *box);
step_outcome rollout_demand(rollout *r);
/* Clips the demands, which are known to lie in `known`, and takes the step. */
step_outcome rollout_advance(rollout *r, const interval *known);
/* Instead of that, for an implicit step: shows that it has a next state. Nothing may follow. */
step_outcome rollout_existence(rollout *r, const interval *known);
/* NULL once the allowance is spent. */
const form *rollout_output(rollout *r, int output);

/* Bounds sign * value over the scenarios of the box, and leaves the rest in the maximiser. */
double rollout_peak(rollout *r, const form *value, double sign, double goal);

#endif

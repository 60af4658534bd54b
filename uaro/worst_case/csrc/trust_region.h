/* How a step is judged and the next one sized, in the planner and onboard alike: by the share of
 * its promised gain that it kept.
 *
 * The damping follows Marquardt's rule (1963). A step leans on scenarios that are not yet known, so
 * a poor one gets a second from where it ended, with what the search found there, before both are
 * taken back. That is the watchdog technique (Chamberlain, Powell, Lemaréchal and Pedersen, 1982).
 */
#ifndef UARO_TRUST_REGION_H
#define UARO_TRUST_REGION_H

#include <math.h>
#include <stdbool.h>

typedef enum { KEEP, CORRECT, TAKE_BACK } step_verdict;

typedef struct {
    step_verdict verdict;
    bool good;        /* the model that the step was taken on is to be trusted */
    double damping;   /* the factor for the next step's */
    double curvature; /* and for the curvature that it reckons with */
} judgement;

static const struct {
    double poor;
    double good;
    double factor;
} trust_region = {.poor = 0.1, .good = 0.4, .factor = 3};

/* A narrow hill moves with the policy, so its top bends far less than any fixed scenario on it.
 * Steps that gain well more than they promise show that. */
static inline judgement judge_step(double kept, bool corrected) {
    double more = trust_region.factor;
    bool poor = !(kept > trust_region.poor);
    bool good = kept > trust_region.good;
    if (poor && !corrected && isfinite(kept))
        return (judgement){CORRECT, false, 1, 1};
    return (judgement){
        .verdict = kept > 0 ? KEEP : TAKE_BACK,
        .good = good,
        .damping = good ? 1 / more : (poor ? more : 1),
        .curvature = kept > 2 - trust_region.good ? 1 / more : (good ? 1 : more),
    };
}

#endif

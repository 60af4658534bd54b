#include "trust_region.h"

/* Of the cost's size. */
#define WORTH_A_ROUND 0.005
#define SETBACK 0.05    /* a round that raises the merit by more is not kept */
#define PAST_REPAIR 3.0 /* and by this much, it gets no second chance */

#define KEPT_PROMISE 0.4 /* a round that gains this share of its promise earns a longer step */
#define FACTOR 3.0
#define FACTOR_AFTER_SETBACK 10.0

stride stride_open(double stiffness) {
    sqp_options loosest = {.damping = 1e-3, .stiffness = stiffness, .radius = 0.5};
    return (stride){loosest, loosest, INFINITY};
}

bool stride_has_settled(const stride *s, round_result result) {
    /* A damped round that paid for a repair says nothing of what is left to gain. */
    bool repaired = result.promised > WORTH_A_ROUND && s->options.damping > s->loosest.damping;
    return result.sound && -result.promised < WORTH_A_ROUND && !repaired;
}

static void damp(stride *s, double factor) {
    s->options.damping = larger(factor * s->options.damping, s->loosest.damping);
    s->options.stiffness = larger(factor * s->options.stiffness, s->loosest.stiffness);
}

round_verdict stride_judge(stride *s, round_result result, round_verdict last) {
    double rise = result.solved ? result.merit - s->merit : INFINITY;
    if (!(rise < SETBACK)) {
        if (last != CORRECT && rise < PAST_REPAIR)
            return CORRECT;
        damp(s, FACTOR_AFTER_SETBACK);
        s->options.radius /= FACTOR;
        return TAKE_BACK;
    }
    if (-result.promised > WORTH_A_ROUND && rise < KEPT_PROMISE * result.promised) {
        damp(s, 1 / FACTOR);
        s->options.radius = smaller(FACTOR * s->options.radius, s->loosest.radius);
    } else if (!result.sound) {
        damp(s, FACTOR);
    }
    return KEEP;
}

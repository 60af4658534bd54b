/* The step that has just ended. */
typedef struct {
    const uaro_policy_flight *flight;
    const double *end;
} last_step;

/* For implicit dynamics, the root that Newton's method reaches from the measured state. */
static void respond(const void *step, const double *w, double *next) {
    const uaro_policy_flight *flight = ((const last_step *)step)->flight;
    copy(next, ((const last_step *)step)->end, NX);
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        double guess[NX];
        copy(guess, next, NX);
        dynamics(flight->step - 1, flight->last_state, flight->last_input, w, guess, next);
        int settled = 0;
        for (int i = 0; i < NX; i++)
            settled += fabs(next[i] - guess[i]) <= WITHIN_W.enough * WITHIN_W.exact[i];
        if (settled == NX)
            return;
    }
}

/* The disturbance that best explains the last step, brought into W. A plan branches on w only
 * where its effect is nearly linear, so one start is enough. */
static void infer(const uaro_policy_flight *flight, const double *state, double *w) {
    last_step step = {flight, state};
    step_evidence evidence = {&step, respond, NX, NX, state};
    double v[NW] = {0};
    if (fit_step(evidence, &W, &WITHIN_W, v) > 1)
        fit_step(evidence, &W, &BEYOND_W, v);
    set_project(&W, v);
    set_point(&W, v, w);
}

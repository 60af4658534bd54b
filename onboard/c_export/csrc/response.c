/* The step that has just ended. */
typedef struct {
    const uaro_policy_flight *flight;
    const double *end;
} fit_step;

/* For implicit dynamics, the root that Newton's method reaches from the measured state. */
static void respond_to(const fit_step *step, const double *w, double *next) {
    const uaro_policy_flight *flight = step->flight;
    copy(next, step->end, NX);
    for (int iteration = 0; iteration < NEWTON_ITERATIONS; iteration++) {
        double guess[NX];
        copy(guess, next, NX);
        dynamics(flight->step - 1, flight->last_state, flight->last_input, w, guess, next);
        int settled = 0;
        for (int i = 0; i < NX; i++)
            settled += fabs(next[i] - guess[i]) <= ENOUGH[i];
        if (settled == NX)
            return;
    }
}

#define FIT_STATES NX
#define FIT_ENTRIES NW

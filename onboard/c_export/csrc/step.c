/* u = clip(blend of the step's nodes + K (x - reference)) */

static void follow_tree(uaro_policy_flight *flight, const double *state) {
#if BRANCHING_STEPS
    if (flight->step > 0 && flight->step <= BRANCHING_STEPS) {
        descend(flight, state);
        return;
    }
#else
    (void)state;
#endif
    flight->nodes = 1;
    flight->shares[0] = 1;
}

void uaro_policy_reset(uaro_policy_flight *flight) {
    flight->step = 0;
}

uaro_policy_status uaro_policy_step(uaro_policy_flight *flight, const double state[NX],
                                    double input[NU]) {
    int k = flight->step;
    if (k < 0 || k >= UARO_POLICY_STEPS)
        return UARO_POLICY_FINISHED;
    double error[NX];
    for (int i = 0; i < NX; i++) {
        if (!isfinite(state[i]))
            return UARO_POLICY_NOT_FINITE;
        error[i] = state[i] - REFERENCE[k][i];
    }
    follow_tree(flight, state);
    for (int i = 0; i < NU; i++) {
        double u = dot(flight->shares, NODES[i] + FIRST_NODE[k], flight->nodes);
        u += dot(GAINS[k][i], error, NX);
        /* An absurd state can overflow. The limits are finite, at most the largest double. */
        flight->last_input[i] = clamp(isnan(u) ? 0 : u, LOWER[i], UPPER[i]);
    }
    copy(flight->last_state, state, NX);
    copy(input, flight->last_input, NU);
    flight->step++;
    return UARO_POLICY_DECIDED;
}

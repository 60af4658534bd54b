/* Go down one level of the tree, by what the last step's disturbance did. */
static void follow_tree(uaro_policy_flight *flight, const double *state) {
#if BRANCHING_STEPS
    if (flight->step > 0 && flight->step <= BRANCHING_STEPS) {
        const branching *b = BRANCHINGS + flight->step - 1;
        double w[NW] = {0};
#if INFERS_DISTURBANCES
        infer(flight, state, w);
#endif
        flown_step step = {NX, NU, NW, state, flight->last_state, flight->last_input, w};
        share_out(b, &step, NO_AXIS, flight->shares, flight->nodes);
        flight->nodes *= b->branches;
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

uaro_policy_status uaro_policy_step(uaro_policy_flight *flight, const double measurement[NY],
                                    double input[NU]) {
    int k = flight->step;
    if (k < 0 || k >= UARO_POLICY_STEPS)
        return UARO_POLICY_FINISHED;
    for (int i = 0; i < NY; i++)
        if (!isfinite(measurement[i]))
            return UARO_POLICY_NOT_FINITE;
    double state[NX];
#if OBSERVES
    estimate(flight, measurement, state);
#else
    for (int i = 0; i < NY; i++)
        state[MEASURED[i]] = measurement[i];
#endif
    follow_tree(flight, state);
    law_at_step law = {NX, NU, flight->nodes, NODES + FIRST_NODE[k] * NU, GAINS[k], REFERENCE[k]};
    for (int i = 0; i < NU; i++) {
        double u = demand(&law, i, flight->shares, state);
        /* An absurd state can overflow. The limits are finite, at most the largest double. */
        flight->last_input[i] = clamp(isnan(u) ? 0 : u, LOWER[i], UPPER[i]);
    }
    copy(flight->last_state, state, NX);
    copy(input, flight->last_input, NU);
    flight->step++;
    return UARO_POLICY_DECIDED;
}

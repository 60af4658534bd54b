/* The estimate of every state: what the model makes of the last one, corrected by the measurement.
 */
static void estimate(const uaro_policy_flight *flight, const double *measurement, double *state) {
    double expected[NX];
    copy(expected, flight->step ? flight->last_state : FIRST_ESTIMATE, NX);
    for (int iteration = 0; flight->step && iteration < NEWTON_ITERATIONS; iteration++) {
        copy(state, expected, NX);
        dynamics(flight->step - 1, flight->last_state, flight->last_input, CALM, state, expected);
    }
    for (int i = 0; i < NX; i++)
        if (!isfinite(expected[i]))
            copy(expected, FIRST_ESTIMATE, NX);
    double misses[NY];
    for (int i = 0; i < NY; i++)
        misses[i] = measurement[i] - expected[MEASURED[i]];
    for (int i = 0; i < NX; i++) {
        double corrected = expected[i] + dot(OBSERVER_GAIN[i], misses, NY);
        state[i] = isfinite(corrected) ? corrected : expected[i];
    }
}

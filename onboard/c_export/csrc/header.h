#ifndef UARO_POLICY_H
#define UARO_POLICY_H

/* CONSTANTS */

#ifdef __cplusplus
extern "C" {
#endif

/* One flight. Its fields are the policy's own: read `step` if you like, and write none. */
typedef struct {
    int step;  /* the next one to be decided */
    int nodes; /* of the tree's current level */
    double shares[UARO_POLICY_WIDEST_LEVEL];
    double last_state[UARO_POLICY_MODEL_STATES]; /* as measured, or as an observer has it */
    double last_input[UARO_POLICY_INPUTS];
} uaro_policy_flight;

typedef enum {
    UARO_POLICY_DECIDED,
    UARO_POLICY_FINISHED,  /* every step has been decided */
    UARO_POLICY_NOT_FINITE /* the state holds a NaN or an infinity */
} uaro_policy_status;

/* Call this before each flight. */
void uaro_policy_reset(uaro_policy_flight *flight);

/* Call this at each sample with the measured state, and apply `input` until the next one. The
 * input is finite and within its limits. Unless the result is UARO_POLICY_DECIDED, neither it nor
 * the flight has changed. Nothing here checks that the guarantee's assumptions hold. */
uaro_policy_status uaro_policy_step(uaro_policy_flight *flight,
                                    const double state[UARO_POLICY_STATES],
                                    double input[UARO_POLICY_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif

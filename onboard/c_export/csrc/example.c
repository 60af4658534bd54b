/* Flies the recorded flights, and compares the inputs with the recorded ones:
 *
 *     cc uaro_policy.c uaro_policy_example.c -lm && ./a.out
 *
 * Run it once on your own processor, with your own compiler's options. */
#include <math.h>
#include <stdio.h>

#include "uaro_policy.h"
#include "uaro_policy_answers.h"

/* Returns how many of its steps gave the recorded input. */
static int fly(int number) {
    static uaro_policy_flight flight;
    int right = 0;
    uaro_policy_reset(&flight);
    for (int k = 0; k < UARO_POLICY_STEPS; k++) {
        /* On a vehicle: wait for the sample, measure the state, decide, and apply the input. */
        double input[UARO_POLICY_INPUTS];
        if (uaro_policy_step(&flight, RECORDED_STATES[number][k], input) != UARO_POLICY_DECIDED)
            break;
        int agreeing = 0;
        for (int i = 0; i < UARO_POLICY_INPUTS; i++) {
            double recorded = RECORDED_INPUTS[number][k][i];
            agreeing += fabs(input[i] - recorded) <= RECORDED_TOLERANCES[i];
        }
        right += agreeing == UARO_POLICY_INPUTS;
    }
    return right;
}

int main(void) {
    int right = 0;
    for (int number = 0; number < RECORDED_FLIGHTS; number++)
        right += fly(number);
    printf("%d of %d steps gave the recorded input\n", right, RECORDED_FLIGHTS * UARO_POLICY_STEPS);
    return right == RECORDED_FLIGHTS * UARO_POLICY_STEPS ? 0 : 1;
}

/* Scenarios for a rough problem, where gradients miss narrow peaks and other roots.
 *
 * A steered scenario keeps costates instead of disturbances. At each step it scans W and the roots
 * for the maximum of the Hamiltonian, so it finds its peaks wherever a policy moves them. */
#ifndef UARO_STEERING_H
#define UARO_STEERING_H

#include "adjoint.h"

/* A scenario's first entry. BY_ROW + row also counts what w adds to that row directly. */
enum { NOT_STEERED = 0, BY_COSTATES = 1, BY_ROW = 2 };

/* Set ξ from step `from` on, if the scenario is steered. */
void follow_costates(closed_loop *loop, int from);

void steer_at_random(closed_loop *loop);

/* Steer by the costates of `row`, for as long as that raises it. Returns its value. `kept` is
 * room for a scenario. */
double steer(adjoint *a, int row, double *kept);

/* Give the scenario the costates of `row` on the last rollout. */
void take_costates(adjoint *a, int row);

/* The next states at which step j's costate is lowest and highest. */
void find_extremes(closed_loop *loop, int j, double ends[2][MAX_SIZE]);

/* Bring step j's next state nearest to `target`, and follow the costates from there. */
void steer_toward(closed_loop *loop, int j, const double *target);

#endif

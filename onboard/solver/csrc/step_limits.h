/* What bounds one of acados' steps, on one stage or on many. All are in usual sizes. */
#ifndef UARO_STEP_LIMITS_H
#define UARO_STEP_LIMITS_H

#define RADIUS 0.5         /* of the inputs' change */
#define LEAST_DAMPING 1e-3 /* of that change; the shape has the damping of the states' */
#define LEAST_ROOM 1e-7    /* an interior-point method needs some between a variable's limits */
#define FAR_ROOM 1e2       /* of a row that cannot bind */

#endif

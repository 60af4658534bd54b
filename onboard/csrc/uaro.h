/* The onboard solver's interface. onboard/solver.py writes and reads these arrays.
 *
 * A description never changes once created, and every solve takes fresh memory. So calls may
 * overlap, and a solve that failed or was abandoned leaves nothing behind for the next. */
#ifndef UARO_H
#define UARO_H

#define UARO_API __attribute__((visibility("default")))

typedef struct description description;

/* The layout of `integers` and `reals` is that of description.c. NULL without memory. */
UARO_API description *uaro_create(const int *integers, const double *reals);
UARO_API void uaro_destroy(description *d);

/* Re-solve at step k. `history` is all states, inputs and disturbances, filled up to x_k.
 * `nodes` is the policy from step k on, which branches for `depth` steps. `seeds` is `seed_count`
 * scenarios, each all states and then all disturbances. `trusted` says that the policy is known
 * to hold the constraints from here.
 *
 * `answer` gets the bound, the violation, the number of scenarios, the bound's reserve, the first
 * input, the nodes, and then at most UARO_MAX_SCENARIOS scenarios. Returns a uaro_status. */
UARO_API int uaro_solve(const description *d, int k, int depth, int trusted, int seed_count,
                        double deadline_s, const double *history, const double *nodes,
                        const double *seeds, double *answer);

/* For `count` disturbances, the next state; for implicit dynamics, the root nearest `guess`. */
UARO_API void uaro_next_states(const description *d, int k, int count, const double *x,
                               const double *u, const double *ws, const double *guess,
                               double *next);

/* For `count` disturbances, the state after `seconds` of the differential equation. */
UARO_API void uaro_flow(const description *d, int count, double seconds, const double *x,
                        const double *u, const double *ws, double *next);

/* The cost and the constraints of a whole `history`. */
UARO_API void uaro_outputs(const description *d, const double *history, double *outputs);

enum uaro_status { UARO_IMPROVED, UARO_KEPT, UARO_REPAIRED, UARO_LATE, UARO_FAILED };
enum { UARO_MAX_SCENARIOS = 128 };

#endif

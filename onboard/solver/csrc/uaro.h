/* The onboard solver's interface; onboard/solver/binding.py is its other side.
 *
 * A workspace holds all the memory that a solve needs, and nothing that one solve leaves for the
 * next. So a step allocates nothing, and one that failed or was abandoned does no harm. */
#ifndef UARO_H
#define UARO_H

#include "problem.h"

#define UARO_API __attribute__((visibility("default")))

typedef struct workspace workspace;

/* See uaro/tolerances.py for these two. */
typedef struct {
    double guarantee;
    double audit;
    double back_off;
} uaro_tolerances;

typedef struct {
    double bound;
    double kept;
    double aimed;
} uaro_reserves;

/* See onboard/solver/stages.py. */
typedef struct {
    int carried;
    int width;
    int end_width;
    int cases;
    const int *rows;
    const int *peaks;
} uaro_stages;

/* What stays fixed in flight, beside the problem. */
typedef struct {
    const double *gains;
    const double *reference;
    const double *scales;      /* of each output's tolerance */
    const double *rest;        /* the gentlest input; see uaro/resting.py */
    const uaro_stages *stages; /* null if every step is solved on one stage */
    double near_rest;
    uaro_tolerances tolerances;
    uaro_reserves reserves;
} uaro_plan;

typedef struct {
    int k;
    int depth;    /* for how many steps the policy branches */
    bool trusted; /* the policy is known to keep the constraints and the promise from here */
    int scenarios;
    int scenario_room;
    double promised; /* the last bound */
    double deadline_s;
} uaro_question;

typedef struct {
    double found; /* the worst cost */
    double bound;
    double violation;
    int scenarios;
} uaro_answer;

typedef enum { UARO_ADOPTED, UARO_KEPT, UARO_UNSOLVED, UARO_LATE } uaro_status;

/* Both arguments must outlive the workspace. NULL without memory. */
UARO_API workspace *uaro_create(const problem *described, const uaro_plan *plan);
UARO_API void uaro_destroy(workspace *w);

/* Re-solve at step k. `history` is a path, filled up to x_k. `nodes`, the policy from step k on,
 * and `scenarios`, which the search starts from, are replaced with the answer's. */
UARO_API int uaro_solve(workspace *w, const uaro_question *question, const double *history,
                        double *nodes, double *scenarios, uaro_answer *answer);

/* The cost and the constraints of a whole flight. */
UARO_API void uaro_outputs(const double *xs, const double *us, const double *ws, double *outputs);

#endif

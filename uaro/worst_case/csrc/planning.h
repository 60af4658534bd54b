/* What the planner calls, through uaro/worst_case/closed_loop.py. */
#ifndef UARO_PLANNING_H
#define UARO_PLANNING_H

#include "cases.h"
#include "search.h"

#define PLANNING_API __attribute__((visibility("default")))

typedef struct workspace workspace;

/* Its arrays must outlive the calls that use them. */
typedef struct {
    const double *nodes;
    const double *gains;
    const double *reference;
    const double *rounding; /* of the outputs' kinks; null for none */
    const double *step_rounding;
    bool saturates;
} flown_policy;

/* For policies that branch for `depth` steps. `typical` is a path whose values are finite in every
 * function, and which starts at x0. NULL without memory. */
PLANNING_API workspace *uaro_loop_create(const problem *described, const search_capacity *capacity,
                                         int depth, const double *typical);
PLANNING_API void uaro_loop_destroy(workspace *w);
PLANNING_API void uaro_loop_set_policy(workspace *w, const flown_policy *flown);

/* Each scenario's rows, and its path unless `paths` is null. */
PLANNING_API void uaro_loop_fly(workspace *w, int count, const double *scenarios, double *rows,
                                double *paths);

/* For each case: its gradients in the inputs and in ξ, its nodes' shares and its states. */
PLANNING_API void uaro_loop_slopes(workspace *w, const case_list *cases, double *on_inputs,
                                   double *on_xi, double *shares, double *states);

/* For each run of cases, the Hessian of their weighted sum in offsets on the inputs. */
PLANNING_API void uaro_loop_hessians(workspace *w, const case_list *cases, const double *weights,
                                     double *hessians);

/* Search from `count` scenarios, and replace them with the pool's. Returns how many those are, or
 * -1 if the deadline came first. */
PLANNING_API int uaro_loop_search(workspace *w, int count, double *scenarios, double *table,
                                  double *nonlinearity, double work, double deadline_s, int seed);

#endif

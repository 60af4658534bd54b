/* What a policy must meet to be flown, and what the solver aims for so that it does.
 *
 * In many dimensions a row keeps a reserve for a hill that no search has found: a share of its
 * nonlinearity. The gains are fixed, so a row that the plan left with less may have no way to gain
 * it. Such a row keeps the room that it has. */
#ifndef UARO_ACCEPTANCE_H
#define UARO_ACCEPTANCE_H

#include "shape.h"
#include "uaro.h"

typedef struct {
    const searcher *searcher;
    const uaro_plan *plan;
    double *given;   /* each row's worst under the policy in hand */
    double *margins; /* how far inside each limit the next solve aims */
} acceptance;

/* What a new policy has to beat. */
typedef struct {
    bool holds;
    double cost;
    double promise; /* infinite if there is none to keep */
} rival;

acceptance acceptance_create(const searcher *s, arena *memory, const uaro_plan *plan);

/* Take the searcher's policy as the one in hand. */
void acceptance_open(acceptance *a);

/* Set the margins. */
void aim(acceptance *a);

/* All of these judge the searcher's policy by its pool. */
double worst_cost(const acceptance *a);
double bound(const acceptance *a);     /* that, and its reserve */
double violation(const acceptance *a); /* the largest constraint, in its tolerance's scale */
bool holds(const acceptance *a);       /* every row, with its reserve */
double largest_shortfall(const acceptance *a); /* from that, in the row's size */
double merit(const acceptance *a);             /* the cost in its size, and that */

/* A policy that was fitted to the search needs its whole reserve under the promise. */
bool beats(const acceptance *a, rival other);

/* The same, for a policy that has changed since its pool was evaluated. More scenarios cannot save
 * one that has lost, so the pool is then left half evaluated. */
bool beats_on_pool(const acceptance *a, pool *found, rival other);

#endif

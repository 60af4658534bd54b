/* The worst-case search: the paper's violation maximisation, for every row at once.
 *
 * The planner and the onboard solver both call it. It is local: it climbs from many starts, and
 * adds to the pool each hill that is its row's worst or nearly binds. */
#ifndef UARO_SEARCH_H
#define UARO_SEARCH_H

#include "climb.h"
#include "edges.h"
#include "grid.h"
#include "patterns.h"
#include "tube.h"

typedef struct {
    int spare_scenarios; /* beyond one for each row */
    int peaks;
    int grid_values;
} search_capacity;

typedef struct {
    double work;   /* about how much to spend; see meter.h */
    bool thorough; /* go on to other hills, after those that are known or obvious */
    bool inputs;   /* search the inputs' limits too */
} effort;

/* Its parts point at each other, so it must not be moved. */
typedef struct {
    problem problem;
    closed_loop loop;
    adjoint adjoint;
    curvature curvature;
    climber climber;
    pool pool;
    grid grid;
    edges edges;
    tube tube;
    patterns patterns;
    ranking near;   /* the rows that are nearest to binding */
    double *limits; /* zero, but for the cost: its worst before the search */
    double *winners;
    double *winning;
} searcher;

bool searcher_init(searcher *s, arena *memory, const int *integers, const double *reals,
                   search_capacity capacity);

void search(searcher *s, effort e);

/* In many dimensions: each row's linear part and its nonlinearity, with no search. */
void measure_tube(searcher *s);

/* What a row keeps back, for a hill that no search has found: a share of its nonlinearity. */
double row_reserve(const searcher *s, int row, double share);

#endif

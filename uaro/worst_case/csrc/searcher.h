/* All that a search works on, and what its moves have in common. */
#ifndef UARO_SEARCHER_H
#define UARO_SEARCHER_H

#include "climb.h"
#include "grid.h"
#include "linear_part.h"
#include "quadratic_model.h"

enum { SAMPLE = 6 }; /* scenarios that are tried for each climb */
enum { SAMPLES_PER_DIMENSION = 12 };

/* Of a search's work: for a shape's models of the rows, and the climbs from their hills. */
#define MODEL_SHARE 0.7

typedef struct {
    int spare_scenarios; /* beyond one for each row */
    int peaks;           /* of a grid */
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
    const struct search_shape *shape;
    closed_loop loop;
    adjoint adjoint;
    curvature curvature;
    climber climber;
    pool pool;
    grid grid;
    linear_part linear;
    quadratic_model quadratic;
    int rows;          /* how many of the open rows are being searched */
    ranking near;      /* those that are nearest to binding */
    double known_cost; /* the worst before the search */
    double *winners;   /* for each near row, the best of a sample */
    double *winning;
} searcher;

bool searcher_init(searcher *s, arena *memory, const problem *described, search_capacity capacity);

/* Whether the work is below `until`, and the deadline has not passed. */
bool may_go_on(searcher *s, double until);

static inline double worst(const searcher *s, int row) {
    return s->pool.summaries[row].worst;
}

/* Than the row's worst, by more than rounding. */
bool is_worse(const searcher *s, int row, double value);

/* Make the row's worst scenario the loop's. */
void load_leader(searcher *s, int row);

/* Climb from the loop's scenario, and keep the hill if it is the row's worst or nearly binds. */
void climb_and_keep(searcher *s, int row, int iterations, double first_move);

/* Fill `near` with the rows within `distance` of binding. */
void rank_near_rows(searcher *s, double distance);

/* What a row keeps back, for a hill that no search has found: a share of its nonlinearity. */
static inline double row_reserve(const searcher *s, int row, double share) {
    return share * s->pool.summaries[row].nonlinearity;
}

#endif

/* The scenarios of the reduced problem, each with every row's value under the present policy. */
#ifndef UARO_POOL_H
#define UARO_POOL_H

#include "closed_loop.h"
#include "ranking.h"

enum { NOMINAL = 0 }; /* the nominal scenario's place in a pool */

/* Distances from binding, in spreads of the row. */
#define BINDING 0.03 /* such a case may bind after the policy's next step */
#define NEAR 0.3     /* and from such a one, a climb may reach a case that does */

typedef struct {
    double worst;
    double least;
    double nonlinearity; /* the furthest that a scenario was seen from the row's linear part */
    int place;           /* among the open rows */
    int leader;          /* the scenario that gives `worst` */
} row_summary;

typedef struct {
    closed_loop *loop;
    int capacity;
    int count;
    double *scenarios;
    double *table;
    row_summary *summaries;
    int *open_rows; /* those that are still undecided and can bind, in order */
    int open_count;
    int open_outputs; /* how many of them are the cost and constraints */
    ranking needed;
    int *places;
} pool;

pool pool_create(closed_loop *loop, arena *memory, int capacity);

/* Start from `count` scenarios, for the loop as it is opened. The nominal one is put first, and
 * stays there. */
void pool_open(pool *s, const double *scenarios, int count);

/* Fly them all again, after the policy has changed. */
void pool_evaluate(pool *s);

/* Its two parts, for a caller that may stop early. Until all are evaluated, the summaries are of
 * those that are. */
void pool_forget(pool *s);
void pool_evaluate_range(pool *s, int first, int end);

/* Add the loop's scenario, unless the pool has it. A full pool drops those least needed. */
void pool_add(pool *s);

/* Keep at most `count` scenarios, and none that is further than `distance` from binding one of the
 * first `rows` open rows. */
void pool_prune(pool *s, int rows, int count, double distance);

/* Half the range that the disturbances move a row over. */
double pool_spread(const pool *s, int row);

/* How far a value of the row is from binding, in spreads. */
double pool_distance(const pool *s, int row, double value);

static inline bool pool_is_open(const pool *s, int row) {
    int place = s->summaries[row].place;
    return place < s->open_count && s->open_rows[place] == row;
}

static inline double *pool_scenario(const pool *s, int index) {
    return s->scenarios + (size_t)index * (size_t)s->loop->problem->scenario_size;
}

static inline double *pool_rows(const pool *s, int index) {
    return s->table + (size_t)index * (size_t)s->loop->problem->rows;
}

#endif

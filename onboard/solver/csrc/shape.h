/* What differs between solving for a tree and for a tube. tree.c and tube.c each have one. */
#ifndef UARO_SHAPE_H
#define UARO_SHAPE_H

#include "search.h"

typedef struct {
    /* Learn what a solve needs to know of the policy in hand. */
    void (*look)(searcher *s, bool trusted);
    /* Follow the hills that are known or obvious, after the policy has moved. */
    void (*search_quickly)(searcher *s);
    /* Keep at most `room` of the pool's scenarios, for the next solve. */
    void (*prune)(pool *found, int room);
    /* A row's worst, as far as it is known. */
    double (*level)(const searcher *s, int row);
    /* How many scenarios a row may have cases on. With none, it stands on the nominal scenario. */
    int (*most_cases)(const searcher *s, int row);
    /* The nominal scenario stands for all others: its limits are tightened by each row's worst
     * excess over it, and all curvature is taken on it. */
    bool about_nominal;
    int most_variables;
    double work;      /* for the rounds of one step; see meter.h */
    double patience;  /* after this much, a policy that fails its check is given up */
    double stiffness; /* the least damping, in the metric of the states */
} solve_shape;

extern const solve_shape tree_solve;
extern const solve_shape tube_solve;

static inline const solve_shape *shape_of(const searcher *s) {
    return s->shape->name == TREE ? &tree_solve : &tube_solve;
}

#endif

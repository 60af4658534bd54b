/* What stays fixed while a policy is searched: the sizes, the sets and the shape of the tree.
 * uaro/worst_case/description.py fills it in, and owns the memory.
 *
 * Everything unknown is one vector ξ, in the unit coordinates of its sets. It is a list of blocks:
 * the start, then each step's disturbance. A row is a function of ξ in closed loop. The rows are
 * the cost, the constraints, and how far each input passes its upper and then its lower limit.
 *
 * A scenario is an array: how it is steered, ξ, and for a rough problem its states, which select
 * the roots of implicit dynamics, and its costates, which steer it. */
#ifndef UARO_PROBLEM_H
#define UARO_PROBLEM_H

#include "control_law.h"
#include "sets.h"

enum { MAX_SIZE = 96 }; /* of a state, an input or a disturbance; see uaro/modelling/model.py */
enum { COST = 0 };
enum { STEERING_AT = 0, XI_AT = 1 }; /* in a scenario */

#define SETTLED 1e-9 /* of a row's size: a smaller change is rounding */

typedef struct {
    const convex_set *set;
    int first; /* its place in ξ */
    int step;  /* the first step that it acts on */
} block;

typedef struct {
    bool implicit;
    const double *lower; /* of the roots */
    const double *upper;
    const double *tolerance;
    const double *seeds;
} transition;

/* Where a disturbance has peaks that gradients miss, or the dynamics several roots. */
typedef struct {
    int count;
    int seed_count;
    int seeds_per_point;
    double spacing;
    const double *points; /* of W, in its unit coordinates */
} scan;

/* The usual size of each quantity, in its own unit; see uaro/worst_case/sizes.py. */
typedef struct {
    const double *states;
    const double *inputs;
    const double *rows;
} usual_sizes;

/* What a state of a lifted model is; see uaro/modelling/hidden.py. */
typedef struct {
    bool own;      /* one of the problem's own, which come first */
    bool estimate; /* the observer's, which come last and are known in flight */
    bool sensed;   /* an own state that its sensor gives more closely than its estimate */
    bool constant; /* a parameter of the dynamics */
    int copies;    /* the entry of (x, u, w) that a step only copies into it, or NONE */
    int adds_to;   /* the earlier state whose measurement it is an error of, or NONE */
} state_role;

enum { NONE = -1 };

typedef struct {
    int first;
    int count;
} span;

typedef struct {
    int N;
    int nx;
    int nu;
    int nw;
    int outputs; /* the cost and the constraints */
    int rows;
    int solved_steps; /* a search is opened at most so many steps from the end */
    int most_open;    /* the rows that are undecided then */
    int dimension;    /* of ξ */
    int scenario_size;
    int few_dimensions; /* up to here, a search tries nearly every corner */
    int most_nodes;
    int flow_substeps;
    int newton_iterations;
    bool rough;
    bool implicit;
    bool outputs_read_w;
    bool uncertain; /* the measurements leave the state in doubt */
    int own_states;
    const state_role *roles;
    const double *correction; /* the observer's L C, own_states squared; null without one */
    int live_count;
    const span *live; /* the entries of (x, u, w) that a step does more with than copy */
    convex_set start;
    convex_set disturbances;
    scan scan;
    usual_sizes sizes;
    const int *schedule;
    const int *output_steps;
    const int *averaged; /* by step and input: it is a mean of its nodes */
    const double *input_lower;
    const double *input_upper;
    const transition *transitions;
    const branching *branchings;
    /* These two are the searcher's own. */
    block *blocks;               /* N + 1 of them */
    const double *step_rounding; /* of the dynamics' kinks; null for none */
} problem;

/* The step whose state decides a row. */
static inline int row_step(const problem *p, int row) {
    return row < p->outputs ? p->output_steps[row] : (row - p->outputs) % (p->N * p->nu) / p->nu;
}

/* `dot` and `add_scaled` over (x, u, w), for a derivative that is zero but in the live entries. */
static inline double live_dot(const problem *p, const double *derivative, const double *z) {
    double sum = 0;
    for (const span *s = p->live; s < p->live + p->live_count; s++)
        sum += dot(derivative + s->first, z + s->first, s->count);
    return sum;
}

static inline void add_live(const problem *p, double *to, double factor, const double *derivative) {
    for (const span *s = p->live; s < p->live + p->live_count; s++)
        add_scaled(to + s->first, factor, derivative + s->first, s->count);
}

/* A gradient in a lifted state, as one in the own states when their estimates move with them. */
static inline void believe(const problem *p, const double *on_lifted, double *on_own) {
    copy(on_own, on_lifted, p->own_states);
    if (p->correction)
        add_scaled(on_own, 1, on_lifted + p->nx - p->own_states, p->own_states);
}

static inline int step_width(const problem *p) {
    return p->nx + p->nu + p->nw;
}

static inline int state_count(const problem *p) {
    return (p->N + 1) * p->nx;
}

/* A path is all states, then all inputs, then all disturbances. */
static inline int path_size(const problem *p) {
    return state_count(p) + p->N * (p->nu + p->nw);
}

#endif

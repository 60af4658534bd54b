/* What is to be proved, and what comes of it, as data. Python reads these types from here. */
#ifndef UARO_CLAIM_H
#define UARO_CLAIM_H

typedef struct {
    double lo, hi;
} interval;

enum { MOST_ENTRIES = 96, MOST_SUMMED = 64 }; /* of a state, input or disturbance; of an OP_SUM */

typedef enum {
    OP_INPUT,
    OP_UNDEFINED,
    OP_SUM,
    OP_PRODUCT,
    OP_MAXIMUM,
    OP_ABS,
    OP_SELECT,
    OP_ATAN2,
    /* Constant between their jumps. */
    OP_POSITIVE,
    OP_SIGN_BIT,
    OP_FLOOR,
    OP_TRUNC,
    OP_RINT,
    /* Smooth inside their domains. */
    OP_EXP,
    OP_LOG,
    OP_SQRT,
    OP_INV,
    OP_POWER,
    OP_SIN,
    OP_COS,
    OP_TAN,
    OP_ASIN,
    OP_ATAN,
    OP_TANH,
    OP_ASINH,
    OP_ERF,
    OP_ERFINV
} operation;

/* An origin says where a value came from, to name it if it cannot be enclosed. */
enum { NO_ORIGIN, ORIGIN_POLICY, ORIGIN_ROOTS };

typedef struct {
    interval constant; /* the offset of OP_SUM, or the exponent of OP_POWER */
    int op;
    int slot;         /* where its value is kept */
    int first, count; /* its operands in the tape; for OP_INPUT, the argument and its entry */
    int origin;
    int shared; /* whether its error becomes a symbol, since it may cancel further on */
} instruction;

typedef struct {
    int length, slots, symbols;
    const instruction *instructions;
    const int *operands;     /* positions of earlier instructions */
    const interval *weights; /* of the operands of OP_SUM */
    const int *results;
} tape;

typedef struct {
    tape function;          /* of (x, u, w, x_next). The model's points follow its own results */
    const interval *states; /* NULL, or the box in which the function's roots are the next states */
} step_rule;

typedef enum { REGION_BOX, REGION_BALL, REGION_POLYTOPE, REGION_PRODUCT } region_kind;

/* A set, in coordinates v. They are its points, but a ball's points are offsets + matrix v with
 * |v| <= 1. A polytope has matrix v <= offsets. A product has its parts' coordinates in turn. */
typedef struct region {
    int kind, size, faces, part_count;
    const interval *bounds;
    const double *matrix, *offsets;
    const struct region *parts;
} region;

/* One coordinate of a branching: reading . (x_next, x, u, w), and the B-spline over it. */
typedef struct {
    int step, degree, knot_count;
    const double *knots, *reading;
} spline_axis;

typedef struct {
    int horizon, nx, nu, nw;
    int first_constant, constant_count; /* among the start's coordinates */
    int point_count;                    /* values from within a step: see ../path_points.py */
    region start, disturbances;
    const interval *inputs;
    const step_rule *rules;
    const int *schedule;
    tape outputs; /* of all states, inputs and disturbances, and the last step's points */
    int output_count;
    const int *output_steps; /* the last state that each needs */
    const int *output_order; /* the outputs, by those steps */
    int axis_count;
    const spline_axis *axes; /* in the order of their steps */
    const double *gains, *reference;
    const int *faint; /* for each side of a box: whether its effect is too slight to follow */
    int most_nodes;   /* at one step, of any policy that will be given */
    int most_curved;  /* uncertain values that get second-order terms */
    /* Zero, or else the proof is one pass for each cell of the constants, with at most so many
     * symbols between two steps. Every other side is then faint, no step may be implicit, and no
     * policy may branch. */
    int generators;
} proof_model;

/* That a policy keeps each output at or below its limit, from step `first` on. */
typedef struct {
    int first, depth;      /* `depth` steps branch, from `first` */
    const double *nodes;   /* of each step from `first` */
    const double *history; /* all states, inputs and disturbances, read up to the state at `first`;
                              or NULL, to start at step 0 from anywhere in the model's start */
    const double *limits;  /* an infinite one needs no proof */
    const double *scales;  /* of the outputs, to compare their gaps; or NULL for 1 */
    const interval *constants; /* the claim is about these alone; NULL for all */
} proof_claim;

enum { OUT_OF_BOXES = -1 };

/* What is known of one row (see examination.h). */
typedef struct {
    double bound;    /* proved */
    double attained; /* at the witness; infinite if the row may be undefined there */
    int obstacle;    /* what stands in the way: an origin, or OUT_OF_BOXES */
    int open;        /* whether more work could lower the bound */
} row_report;

#endif

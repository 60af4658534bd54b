/* Second-order enclosures of a value over a box of scenarios.
 *
 * The box's wide coordinates are scaled to dimensions t in [-1, 1]. A form is
 *
 *     centre + sum of terms[j] * basis function j, to within +-error, and inside range.
 *
 * The basis functions are t_i, t_i t_j, 2 t_i^2 - 1, and symbols. A symbol stands for an earlier
 * error, so that it can cancel. All lie in [-1, 1]. They are numbered as they arise, so a value of
 * an early step is short. Where the dimensions are few, each symbol times each t_i is one too. No
 * result may share its memory with an operand. */
#ifndef UARO_FORM_H
#define UARO_FORM_H

#include "interval.h"
#include "storage.h"

typedef struct {
    double centre, error;
    double linear, rest; /* at least the sum of |terms|: of the curved t_i, and of all others */
    interval range;
    int length, dimensions; /* how many terms are set, and how many t_i are among them */
    int fault;              /* an origin, if the value may be undefined; only the blame is set */
    int blamed;             /* how many entries of `blame` are set */
    double *terms;
    double *blame; /* each coordinate's share of the error. It guides splits, and proves nothing */
} form;

typedef struct {
    int place; /* of t_i. If it is curved, t_i t_0 ... t_i t_i-1 and 2 t_i^2 - 1 follow */
    int coordinate;
    double middle, radius; /* the coordinate is middle + radius t_i */
} dimension;

typedef struct {
    int coordinates; /* the first ones of a box, which can take blame */
    int dimensions, curved, symbols;
    int crossed; /* 0, or all dimensions: a symbol's products with them follow its own place */
} basis_limits;

typedef struct {
    basis_limits most;
    int length, dimension_count, symbol_count;
    int coordinates; /* met so far */
    int first_root;  /* symbols from here on stand for a root that is being narrowed */
    int origin;      /* of the operation under way */
    int jump;        /* the origin of the last jump that may lie inside the box */
    double work;     /* roughly, the arithmetic operations so far */
    dimension *dimensions;
    int *symbol_places;
    double *symbol_blames; /* for each symbol, shares that sum to 1 */
    double *scratch;
} basis;

void basis_lay_out(basis *b, basis_limits most, storage *memory);
form *forms_lay_out(const basis *b, int count, storage *memory);
void basis_clear(basis *b);

/* A point in a basis's growth. Returning to it gives back the symbols made since. */
typedef struct {
    int length, symbol_count;
} basis_mark;

static inline basis_mark basis_here(const basis *b) {
    return (basis_mark){b->length, b->symbol_count};
}

static inline void basis_return(basis *b, basis_mark mark) {
    b->length = mark.length;
    b->symbol_count = mark.symbol_count;
}

static inline int basis_curved(const basis *b, int dimensions) {
    return dimensions < b->most.curved ? dimensions : b->most.curved;
}

static inline double form_term(const form *a, int place) {
    return place < a->length ? a->terms[place] : 0;
}

/* The sum of the sizes of a symbol's terms, but for rounding. */
static inline double symbol_weight(const basis *b, const form *a, int symbol) {
    double weight = 0;
    for (int i = 0; i <= b->most.crossed; i++)
        weight += fabs(form_term(a, b->symbol_places[symbol] + i));
    return weight;
}

void form_constant(const basis *b, form *out, interval value);
/* A new dimension, unless `side` is a point. */
void form_coordinate(basis *b, form *out, int coordinate, interval side);
/* A new symbol instead: it gets no second-order terms, and no blame. */
void form_faint_coordinate(basis *b, form *out, int coordinate, interval side);
void form_copy(form *out, const form *a);
/* Takes in that the value also lies in `range`. */
void form_restrict(const basis *b, form *a, interval range);

typedef struct {
    int count;
    const form *const *operands;
    const interval *weights; /* each as narrow as one rounded operation leaves it */
    interval offset;
} weighted_sum;

/* value + slope (x - at) + bend (x - at)^2, to within +-misfit. */
typedef struct {
    double at, value, slope, bend, misfit;
} parabola;

void form_sum(basis *b, form *out, weighted_sum sum);
void form_product(basis *b, form *out, const form *x, const form *y);
/* The parabola of x, which is known to lie in `range`. */
void form_parabola(basis *b, form *out, const form *x, parabola p, interval range);

/* Makes it the form of every value within `error` of its polynomial, and no other. */
void form_widen(basis *b, form *a, double error);
/* Turns the error into a new symbol. */
void form_name_error(basis *b, form *a);
/* The same, unless it is mere rounding. */
void form_keep_error(basis *b, form *a);
/* Turns the terms from `length` on, all symbols, back into error. */
void form_forget(basis *b, form *a, int length);

/* Turns every symbol but `count` kept ones back into error, and moves those to the first places.
 * Do that to each form that is still needed, and then to the basis. `kept` is in rising order. */
void form_keep_symbols(basis *b, form *a, const int *kept, int count);
void basis_keep_symbols(basis *b, const int *kept, int count);
/* With crossed symbols, narrows the range to second order in the dimensions. */
void form_narrow(basis *b, form *a);

/* Lays `amount` of the error of `out` on the coordinates that move `cause`. */
void form_blame(basis *b, form *out, const form *cause, double amount);
void form_blame_coordinate(basis *b, form *out, int coordinate, double amount);

#endif

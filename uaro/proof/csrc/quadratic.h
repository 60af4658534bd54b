/* The maximum of a quadratic over the cube [-1, 1]^n, bounded from above. */
#ifndef UARO_QUADRATIC_H
#define UARO_QUADRATIC_H

#include "form.h"

/* constant + sum of slopes_i t_i + bends_i t_i^2 + the sum over i < j of cross_ij t_i t_j. */
typedef struct {
    int n;
    double constant;
    double *slopes, *bends;
    double *cross;    /* symmetric, with a zero diagonal */
    double remainder; /* the value is at most this above the quadratic */
    double size;      /* the sum of the sizes of all that went into it, to bound its rounding */
} quadratic;

/* The value is at most bound - the sum of |pulls_i| (1 - sign(pulls_i) t_i). */
typedef struct {
    double bound; /* with the remainder */
    double *pulls;
    double best; /* the quadratic at `point`, the highest found */
    double *point;
    double *doubts; /* each dimension's share of what the bound loses on the quadratic itself */
} quadratic_peak;

typedef struct {
    quadratic q;
    quadratic_peak peak;
    double *cells;
    int *free;
    double *shor;
} maximiser;

void maximiser_lay_out(maximiser *m, int dimensions, storage *memory);
/* Takes sign * a. Its symbols and its error make the remainder. */
void maximiser_load(maximiser *m, basis *b, const form *a, double sign);
/* Sets the peak, and returns the work done. No bound below `goal` is needed. Unless it is
 * `thorough`, it only fixes the dimensions in which the quadratic is monotone. */
double maximiser_run(maximiser *m, double goal, bool thorough);

#endif

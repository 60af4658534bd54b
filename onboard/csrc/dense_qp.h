/* min ½ xᵀ H x + gᵀ x  with  lower ≤ x ≤ upper  and  A x ≤ room, by HPIPM. */
#ifndef UARO_DENSE_QP_H
#define UARO_DENSE_QP_H

#include "internal.h"

typedef struct {
    int size, rows;                             /* the caller sets `rows` */
    double *hessian, *gradient, *matrix, *room; /* column-major, with `rows` rows */
    double *lower, *upper;                      /* may be infinite */
    double *solution, *multipliers;             /* of the rows */
    double *limits, *mask;
    int *indices;
    void *dimensions, *problem, *answer, *options, *work; /* HPIPM's memory */
} dense_qp;

void open_qp(solve *s, dense_qp *qp, int size, int most_rows);
int solve_qp(solve *s, dense_qp *qp);

#endif

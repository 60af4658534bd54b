/* A positive definite matrix that is a band, with a few full rows below it. */
#ifndef UARO_SKYLINE_H
#define UARO_SKYLINE_H

#include <stdbool.h>

/* The band's rows come in blocks of `block`, and each reaches back over the block before it. */
typedef struct {
    int block;
    int banded; /* how many rows that holds for */
    int size;
    double *entries;
} skyline;

int skyline_entry_count(const skyline *m);

/* Row i, which may be indexed from its first column up to i. */
double *skyline_row(const skyline *m, int i);

/* By Cholesky's method, which overwrites the matrix. The solution replaces `right`. */
bool skyline_solve(const skyline *m, double *right);

#endif

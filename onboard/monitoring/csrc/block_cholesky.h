/* The normal equations of a whole flight, solved by BLASFEO one step's block at a time. */
#ifndef UARO_BLOCK_CHOLESKY_H
#define UARO_BLOCK_CHOLESKY_H

#include "least_squares.h"

/* In doubles. */
int factors_size(int steps, int nw, int nx);

void solve_by_blocks(fit *f, double *factors);

#endif

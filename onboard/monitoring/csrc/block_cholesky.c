#include "block_cholesky.h"

#include <stdint.h>

#include "blasfeo_d_aux.h"
#include "blasfeo_d_blasfeo_api.h"

enum { ALIGNMENT = 64 }; /* bytes, for BLASFEO */

typedef struct blasfeo_dmat matrix;

/* One step's columns of the Cholesky factor. */
typedef struct {
    matrix own;
    matrix next;  /* the rows of the next step */
    matrix start; /* and of the start */
} column;

static size_t bytes_of(int rows, int columns) {
    return (blasfeo_memsize_dmat(rows, columns) + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
}

int factors_size(int steps, int nw, int nx) {
    size_t step = 2 * bytes_of(nw, nw) + bytes_of(nx, nw);
    return (int)(((size_t)steps * step + bytes_of(nx, nx) + ALIGNMENT) / sizeof(double));
}

/* A block of the normal matrix, in the next of `memory`. */
static matrix packed(const fit *f, int row, int rows, int first, int columns, char **memory) {
    matrix m;
    blasfeo_create_dmat(rows, columns, &m, *memory);
    memset(*memory, 0, bytes_of(rows, columns));
    *memory += bytes_of(rows, columns);
    if (rows) {
        double *top = normal_row(f, row);
        int stride = rows > 1 ? (int)(normal_row(f, row + 1) - top) : columns;
        blasfeo_pack_tran_dmat(columns, rows, top + first, stride, &m, 0, 0);
    }
    return m;
}

/* The lower triangle of m, less a aᵀ. */
static void downdate(matrix *m, matrix *a) {
    blasfeo_dsyrk_ln(m->m, a->n, -1, a, 0, 0, a, 0, 0, 1, m, 0, 0, m, 0, 0);
}

static void factorise(column *c, column *before, matrix *start) {
    int nw = c->own.m;
    if (before) {
        downdate(&c->own, &before->next);
        blasfeo_dgemm_nt(start->m, nw, nw, -1, &before->start, 0, 0, &before->next, 0, 0, 1,
                         &c->start, 0, 0, &c->start, 0, 0);
    }
    blasfeo_dpotrf_l(nw, &c->own, 0, 0, &c->own, 0, 0);
    blasfeo_dtrsm_rltn(c->next.m, nw, 1, &c->own, 0, 0, &c->next, 0, 0, &c->next, 0, 0);
    blasfeo_dtrsm_rltn(start->m, nw, 1, &c->own, 0, 0, &c->start, 0, 0, &c->start, 0, 0);
    downdate(start, &c->start);
}

void solve_by_blocks(fit *f, double *factors) {
    int nw = f->disturbances->size;
    int nx = f->start->size;
    int banded = f->steps * nw;
    char *memory = (char *)factors + (-(uintptr_t)factors) % ALIGNMENT;
    matrix start = packed(f, banded, nx, banded, nx, &memory);
    column columns[f->steps + 1];
    struct blasfeo_dvec y;
    blasfeo_create_dvec(f->size, &y, f->move);
    for (int j = 0; j < f->steps; j++) {
        column *c = columns + j;
        int at = j * nw;
        c->own = packed(f, at, nw, at, nw, &memory);
        c->next = packed(f, at + nw, j + 1 < f->steps ? nw : 0, at, nw, &memory);
        c->start = packed(f, banded, nx, at, nw, &memory);
        factorise(c, j ? c - 1 : NULL, &start);
        blasfeo_dtrsv_lnn(nw, &c->own, 0, 0, &y, at, &y, at);
        blasfeo_dgemv_n(c->next.m, nw, -1, &c->next, 0, 0, &y, at, 1, &y, at + nw, &y, at + nw);
        blasfeo_dgemv_n(nx, nw, -1, &c->start, 0, 0, &y, at, 1, &y, banded, &y, banded);
    }
    blasfeo_dpotrf_l(nx, &start, 0, 0, &start, 0, 0);
    blasfeo_dtrsv_lnn(nx, &start, 0, 0, &y, banded, &y, banded);
    blasfeo_dtrsv_ltn(nx, &start, 0, 0, &y, banded, &y, banded);
    for (int j = f->steps - 1; j >= 0; j--) {
        column *c = columns + j;
        int at = j * nw;
        blasfeo_dgemv_t(nx, nw, -1, &c->start, 0, 0, &y, banded, 1, &y, at, &y, at);
        if (c->next.m)
            blasfeo_dgemv_t(nw, nw, -1, &c->next, 0, 0, &y, at + nw, 1, &y, at, &y, at);
        blasfeo_dtrsv_ltn(nw, &c->own, 0, 0, &y, at, &y, at);
    }
}

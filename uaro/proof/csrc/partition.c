#include "partition.h"

#include <string.h>

enum { MOST_CELLS = 2048 };

static interval *sides_of(const partition *p, int cell) {
    return p->sides + (size_t)cell * p->model->constant_count;
}

static double *bounds_of(const partition *p, int cell) {
    return p->bounds + (size_t)cell * row_total(p->model);
}

void partition_lay_out(partition *p, const proof_model *model, storage *memory) {
    p->model = model;
    p->capacity = model->constant_count ? MOST_CELLS : 1;
    p->cells = storage_take(memory, p->capacity, sizeof(shared_cell));
    p->sides = storage_take(memory, p->capacity, model->constant_count * sizeof(interval));
    p->bounds = storage_take(memory, p->capacity, row_total(model) * sizeof(double));
    p->highest = storage_take(memory, row_total(model), sizeof(double));
}

void partition_open(partition *p, const interval *whole) {
    p->count = 1;
    p->over = false;
    p->cells[0] = (shared_cell){CELL_WAITING, INFINITY, NO_SPLIT};
    memcpy(p->sides, whole + p->model->first_constant, p->model->constant_count * sizeof(interval));
    for (int row = 0; row < row_total(p->model); row++)
        p->bounds[row] = INFINITY;
}

/* The idle cell that is furthest from proved, of those that more work can help. */
static int next_cell(const partition *p) {
    int chosen = NO_CELL;
    double most = 0;
    for (int cell = 0; cell < p->count; cell++) {
        shared_cell own = p->cells[cell];
        bool divisible = own.state == CELL_EXAMINED && p->count < p->capacity;
        if ((own.state == CELL_WAITING || divisible) && own.excess > most) {
            most = own.excess;
            chosen = cell;
        }
    }
    return chosen;
}

static void halve(partition *p, int cell) {
    int other = p->count++;
    int side = p->cells[cell].split - p->model->first_constant;
    p->cells[cell].state = CELL_WAITING;
    p->cells[other] = p->cells[cell];
    memcpy(sides_of(p, other), sides_of(p, cell), p->model->constant_count * sizeof(interval));
    memcpy(bounds_of(p, other), bounds_of(p, cell), row_total(p->model) * sizeof(double));
    double middle = iv_middle(sides_of(p, cell)[side]);
    sides_of(p, cell)[side].hi = middle;
    sides_of(p, other)[side].lo = middle;
}

int partition_assign(partition *p, interval *box, double *bounds) {
    int cell = next_cell(p);
    if (cell == NO_CELL)
        return NO_CELL;
    if (p->cells[cell].state == CELL_EXAMINED)
        halve(p, cell);
    p->cells[cell].state = CELL_BUSY;
    memcpy(box + p->model->first_constant, sides_of(p, cell),
           p->model->constant_count * sizeof(interval));
    memcpy(bounds, bounds_of(p, cell), row_total(p->model) * sizeof(double));
    return cell;
}

void partition_record(partition *p, int cell, survey found, const double *bounds) {
    int rows = row_total(p->model);
    if (found.cut_short) {
        p->cells[cell].state = CELL_WAITING;
        return;
    }
    p->cells[cell] = (shared_cell){CELL_EXAMINED, found.excess, found.split};
    memcpy(bounds_of(p, cell), bounds, rows * sizeof(double));
    memcpy(p->highest, bounds, rows * sizeof(double));
    p->over = next_cell(p) == NO_CELL;
    for (int other = 0; other < p->count; other++) {
        const double *own = bounds_of(p, other);
        for (int row = 0; row < rows; row++)
            p->highest[row] = larger(p->highest[row], own[row]);
        p->over &= p->cells[other].state != CELL_BUSY;
    }
}

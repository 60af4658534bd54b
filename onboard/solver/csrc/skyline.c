#include "skyline.h"

#include "vectors.h"

static int first_column(const skyline *m, int i) {
    return i < m->block || i >= m->banded ? 0 : (i / m->block - 1) * m->block;
}

int skyline_entry_count(const skyline *m) {
    return m->banded * 2 * m->block + (m->size - m->banded) * m->size;
}

double *skyline_row(const skyline *m, int i) {
    if (i < m->banded)
        return m->entries + (i * 2 * m->block - first_column(m, i));
    return m->entries + m->banded * 2 * m->block + (i - m->banded) * m->size;
}

static bool factorise(const skyline *m) {
    for (int i = 0; i < m->size; i++) {
        double *row = skyline_row(m, i);
        int first = first_column(m, i);
        for (int j = first; j < i; j++) {
            const double *above = skyline_row(m, j);
            int from = first > first_column(m, j) ? first : first_column(m, j);
            row[j] = (row[j] - dot(row + from, above + from, j - from)) / above[j];
        }
        double pivot = row[i] - dot(row + first, row + first, i - first);
        if (!(pivot > 0))
            return false;
        row[i] = sqrt(pivot);
    }
    return true;
}

bool skyline_solve(const skyline *m, double *right) {
    if (!factorise(m))
        return false;
    for (int i = 0; i < m->size; i++) {
        const double *row = skyline_row(m, i);
        int first = first_column(m, i);
        right[i] = (right[i] - dot(row + first, right + first, i - first)) / row[i];
    }
    for (int i = m->size - 1; i >= 0; i--) {
        const double *row = skyline_row(m, i);
        int first = first_column(m, i);
        right[i] /= row[i];
        add_scaled(right + first, -right[i], row + first, i - first);
    }
    return true;
}

#include "shor.h"

enum { RANK = 4, SWEEPS = 16, SHIFTS = 7 };
#define FIRST_SHIFT                                                                                \
    1e-3 /* of each row's size. It grows until the matrix is diagonally dominant                   \
          */
#define SHIFT_GROWTH 3.2

size_t shor_scratch(int dimensions) {
    size_t n = dimensions + 1;
    return n * (2 * n + RANK + 2);
}

static void fill_matrix(subquadratic part, double *m) {
    int n = part.count + 1;
    for (int i = 0; i < part.count; i++) {
        int own = part.dimensions[i];
        for (int j = 0; j < part.count; j++)
            m[i * n + j] = part.whole->cross[own * part.whole->n + part.dimensions[j]] / 2;
        m[i * n + i] = part.whole->bends[own];
        m[i * n + n - 1] = part.slopes[own] / 2;
        m[(n - 1) * n + i] = part.slopes[own] / 2;
    }
    m[n * n - 1] = 0;
}

/* Each z_i becomes a vector of length at most 1, and in turn points where it gains most. */
static void guess_multipliers(const double *m, int n, double *vectors, double *d) {
    for (int i = 0; i < n * RANK; i++)
        vectors[i] = (i * 37 % 23 - 11) / 22.0;
    for (int sweep = 0; sweep < SWEEPS; sweep++)
        for (int i = n - 1; i >= 0; i--) {
            double *own = vectors + i * RANK;
            double pull[RANK] = {0};
            for (int r = 0; r < RANK; r++)
                own[r] = 0;
            for (int j = 0; j < n; j++)
                for (int r = 0; r < RANK; r++)
                    pull[r] += m[i * n + j] * vectors[j * RANK + r];
            double length = 0;
            for (int r = 0; r < RANK; r++)
                length += pull[r] * pull[r];
            length = sqrt(length);
            d[i] = larger(length + m[i * n + i], 0);
            for (int r = 0; r < RANK; r++)
                own[r] = pull[r] / (larger(length, -m[i * n + i]) + UNDERFLOW_PAD);
        }
}

/* The last d is the least that completes the factorisation. A computed factor L has L L' within
 * (n + 1) roundings of |L| |L'| from the matrix (Higham, Accuracy and Stability of Numerical
 * Algorithms, theorem 10.3), and z' |L| |L'| z is at most n times the trace. */
static double checked_bound(const double *m, int n, const double *d, double *factor) {
    double bound = 0;
    double trace = 0;
    for (int i = 0; i < n; i++) {
        double *row = factor + i * n;
        double squares = 0;
        for (int j = 0; j < i; j++) {
            const double *earlier = factor + j * n;
            double sum = -m[i * n + j];
            for (int k = 0; k < j; k++)
                sum -= row[k] * earlier[k];
            row[j] = sum / earlier[j];
            squares += row[j] * row[j];
        }
        double multiplier = i < n - 1 ? d[i] : padded(squares, 2 * n);
        double diagonal = multiplier - m[i * n + i];
        if (!(diagonal - squares > UNDERFLOW_PAD / 2) && i < n - 1)
            return INFINITY;
        row[i] = sqrt(diagonal - squares);
        bound += multiplier;
        trace += diagonal;
    }
    return padded(bound + (n + 2.0) * (n + 2.0) * ROUNDING * trace, n + 4);
}

double shor_bound(subquadratic part, double *scratch, double *work) {
    int n = part.count + 1;
    double *m = scratch;
    double *factor = m + n * n;
    double *guess = factor + n * n;
    double *d = guess + n;
    fill_matrix(part, m);
    guess_multipliers(m, n, d + n, guess);
    *work += (double)SWEEPS * RANK * n * n;
    double shift = FIRST_SHIFT;
    for (int attempt = 0; attempt < SHIFTS; attempt++) {
        for (int i = 0; i < n; i++) {
            double size = 0;
            for (int j = 0; j < n; j++)
                size += fabs(m[i * n + j]);
            d[i] = guess[i] + shift * size + UNDERFLOW_PAD;
        }
        double bound = checked_bound(m, n, d, factor);
        *work += (double)n * n * n / 2;
        if (bound <= LARGEST_VALUE)
            return bound;
        shift *= SHIFT_GROWTH;
    }
    return INFINITY;
}

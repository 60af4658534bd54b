#include "recall.h"

/* What step j - 1 copied into a state of step j. No state is a copy of an input. */
static double *original(const problem *p, path of, int j, int source) {
    if (source < p->nx)
        return of.xs + (j - 1) * p->nx + source;
    return of.ws + (j - 1) * p->nw + source - p->nx - p->nu;
}

void recall(const problem *p, int k, const double *measurements, path of) {
    for (int j = 0; j <= k; j++) {
        double *z = of.xs + j * p->nx;
        for (int i = 0; i < p->nx; i++) {
            state_role role = p->roles[i];
            if (role.measured)
                z[i] = measurements ? measurements[j * p->nx + i] : 0;
            else if (j > 0 && role.copies != NONE)
                z[i] = *original(p, of, j, role.copies);
            if (role.adds_to != NONE)
                z[role.adds_to] -= z[i];
        }
    }
}

void recall_adjoint(const problem *p, int k, path on) {
    for (int j = k; j >= 0; j--) {
        double *z = on.xs + j * p->nx;
        for (int i = p->nx - 1; i >= 0; i--) {
            state_role role = p->roles[i];
            if (role.adds_to != NONE)
                z[i] -= z[role.adds_to];
            if (role.measured)
                z[i] = 0;
            else if (j > 0 && role.copies != NONE)
                *original(p, on, j, role.copies) += z[i];
        }
    }
}

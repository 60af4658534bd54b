#include "recall.h"

#include "vectors.h"

void recall(const problem *p, int k, const double *measurements, path of) {
    const hidden_layout *h = &p->hidden;
    for (int j = 0; j <= k; j++) {
        double *z = of.xs + j * p->nx;
        if (j > 0) {
            copy(z + h->measured, of.xs + h->measured, h->noise_at - h->measured);
            copy(z + h->noise_at, of.ws + j * p->nw - h->noise_count, h->noise_count);
        }
        for (int i = 0; i < h->measured; i++)
            z[i] = measurements ? measurements[j * p->nx + i] : 0;
        for (int i = h->bias_at; i < h->noise_at + h->noise_count; i++)
            z[h->adds_to[i - h->bias_at]] -= z[i];
    }
}

void recall_adjoint(const problem *p, int k, path on) {
    const hidden_layout *h = &p->hidden;
    for (int j = k; j >= 0; j--) {
        double *z = on.xs + j * p->nx;
        for (int i = h->bias_at; i < h->noise_at + h->noise_count; i++)
            z[i] -= z[h->adds_to[i - h->bias_at]];
        clear(z, h->measured);
        if (j > 0) {
            add_scaled(on.xs + h->measured, 1, z + h->measured, h->noise_at - h->measured);
            add_scaled(on.ws + j * p->nw - h->noise_count, 1, z + h->noise_at, h->noise_count);
        }
    }
}

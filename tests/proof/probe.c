/* Lets the tests read an enclosure. */
#include <stdlib.h>
#include <string.h>

#include "examination.h"
#include "prover.h"

typedef struct {
    examiner examiner;
    int halted;
} probe;

PROVER_API probe *probe_create(const proof_model *model) {
    probe counted;
    storage memory = {NULL, sizeof(probe) / 64 * 64 + 64};
    size_t start = memory.used;
    examiner_lay_out(&counted.examiner, model, &memory);
    /* The prover may not count on zeroed memory. */
    probe *p = memset(malloc(memory.used), 0xff, memory.used);
    *p = (probe){.halted = 0};
    examiner_lay_out(&p->examiner, model, &(storage){(char *)p, start});
    p->examiner.rollout.machine.allowed = (allowance){INFINITY, &p->halted};
    for (int i = 0; i < model->horizon * model->nu; i++)
        p->examiner.demands[i] = within(INFINITY);
    return p;
}

PROVER_API void probe_free(probe *p) {
    free(p);
}

/* Writes the centre, the error, the range, the bounds of the maximiser, the counts of dimensions
 * and of terms, each dimension, and the terms. */
PROVER_API int probe_enclose(probe *p, const proof_claim *claim, int row, interval *box,
                             double *out) {
    rollout *r = &p->examiner.rollout;
    const basis *b = &r->machine.basis;
    const form *value;
    p->examiner.claim = claim;
    step_outcome outcome = enclose_row(&p->examiner, row, box, &value);
    if (outcome != STEP_TAKEN)
        return outcome;
    *out++ = value->centre;
    *out++ = value->error;
    *out++ = value->range.lo;
    *out++ = value->range.hi;
    *out++ = -rollout_peak(r, value, -1, -value->centre);
    *out++ = rollout_peak(r, value, 1, value->centre);
    *out++ = b->dimension_count;
    *out++ = b->length;
    for (int d = 0; d < b->dimension_count; d++) {
        *out++ = b->dimensions[d].place;
        *out++ = b->dimensions[d].coordinate;
        *out++ = b->dimensions[d].middle;
        *out++ = b->dimensions[d].radius;
    }
    for (int j = 0; j < b->length; j++)
        *out++ = form_term(value, j);
    return outcome;
}

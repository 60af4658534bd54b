/* The prover's entry: branch and bound over the scenarios of a closed loop.
 *
 * Its memory is one block of the caller's, sized by the model, and serves any number of claims in
 * turn. The model and the claim's arrays must stay as they are while it is in use. */
#ifndef UARO_PROVER_H
#define UARO_PROVER_H

#include <stddef.h>

#include "claim.h"

#define PROVER_API __attribute__((visibility("default")))

typedef struct prover prover;

typedef enum {
    PROOF_PROVED,    /* every goal (see examination.h) is proved to keep its limit */
    PROOF_EXCEEDED,  /* a new witness seems to break a limit. It is the caller's to confirm */
    PROOF_EXHAUSTED, /* not proved, and more work would not change that */
    PROOF_PAUSED     /* out of work, or halted */
} proof_status;

PROVER_API size_t uaro_prover_bytes(const proof_model *model, int workers, int boxes);
/* `block` has that many bytes, aligned for a double. It need not be zeroed. */
PROVER_API prover *uaro_prover_create(const proof_model *model, int workers, int boxes,
                                      void *block);
PROVER_API void uaro_prover_destroy(prover *p);

/* Forgets the last claim. No worker may be running. */
PROVER_API void uaro_prover_begin(prover *p, const proof_claim *claim);
/* Goes on with the claim, for at most `work` (roughly, arithmetic operations) and one more
 * instruction or bound. A box that is cut short is begun again by the next call. Each thread
 * passes its own `worker`, from 0. With one worker the result depends on the arguments alone. */
PROVER_API proof_status uaro_prover_run(prover *p, int worker, double work);

/* These may be called from any thread, at any time. */
PROVER_API void uaro_prover_halt(prover *p);
/* Fills a report for each row, and returns the number of boxes examined. */
PROVER_API double uaro_prover_report(prover *p, row_report *rows);
/* The point of the box (see rollout.h) at which a goal attained its value. */
PROVER_API void uaro_prover_witness(prover *p, int goal, double *point);

#endif

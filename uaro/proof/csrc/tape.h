/* Running a function's instructions on forms. */
#ifndef UARO_TAPE_H
#define UARO_TAPE_H

#include "form.h"

/* When to leave off. A box that was cut short is examined again. */
typedef struct {
    double work;                /* as the basis counts it */
    const volatile int *halted; /* set by another thread */
} allowance;

typedef struct {
    basis basis;
    allowance allowed;
    form *slots, *spare;
    const form **values; /* of each instruction */
    int *needed;         /* the instructions of one result */
    unsigned *places;    /* of each instruction, in that list */
} machine;

/* Each argument's entries. */
typedef const form *const *tape_arguments[4];

/* For tapes of up to `length` instructions and `slots` slots. The basis is laid out already. */
void machine_lay_out(machine *m, int length, int slots, storage *memory);
bool machine_is_spent(const machine *m);

/* Both fail once the allowance is spent. Results last until the next run. They may have new
 * symbols, which the caller gives back. */
bool tape_run(machine *m, const tape *function, tape_arguments arguments);
bool tape_run_one(machine *m, const tape *function, tape_arguments arguments, int result);

static inline const form *tape_result(const machine *m, const tape *function, int result) {
    return m->values[function->results[result]];
}

#endif

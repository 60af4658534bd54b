#include "prover.h"

#include <pthread.h>
#include <string.h>

#include "ledger.h"
#include "partition.h"

struct prover {
    ledger book;
    examiner **examiners;
    partition shared;
    volatile int halted;
    pthread_mutex_t lock; /* of all the above, but for each worker's own examiner and box */
    pthread_cond_t changed;
};

static prover *lay_out(const proof_model *model, int workers, int boxes, storage *memory) {
    prover counted;
    prover *placed = storage_take(memory, 1, sizeof(prover));
    prover *p = placed ? placed : &counted;
    ledger_lay_out(&p->book, model, workers, boxes, memory);
    partition_lay_out(&p->shared, model, memory);
    p->examiners = storage_take(memory, workers, sizeof(examiner *));
    for (int worker = 0; worker < workers; worker++) {
        examiner made = {.claim = &p->book.claim, .whole = p->book.whole};
        examiner *own = storage_take(memory, 1, sizeof(examiner));
        examiner_lay_out(&made, model, memory);
        if (own) {
            *own = made;
            p->examiners[worker] = own;
        }
    }
    return placed;
}

size_t uaro_prover_bytes(const proof_model *model, int workers, int boxes) {
    storage memory = {NULL, 0};
    lay_out(model, workers, boxes, &memory);
    return memory.used;
}

prover *uaro_prover_create(const proof_model *model, int workers, int boxes, void *block) {
    storage memory = {block, 0};
    prover *p = lay_out(model, workers, boxes, &memory);
    pthread_mutex_init(&p->lock, NULL);
    pthread_cond_init(&p->changed, NULL);
    return p;
}

void uaro_prover_destroy(prover *p) {
    pthread_cond_destroy(&p->changed);
    pthread_mutex_destroy(&p->lock);
}

void uaro_prover_begin(prover *p, const proof_claim *claim) {
    ledger_open(&p->book, claim);
    partition_open(&p->shared, p->book.whole);
    p->halted = false;
}

static int assign_cell(prover *p, examiner *e) {
    box_of_claim(p->book.model, e->claim, e->cell);
    return partition_assign(&p->shared, e->cell, e->bounds);
}

static bool examine_cell(prover *p, examiner *e, int cell) {
    pthread_mutex_unlock(&p->lock);
    survey found = examine_all(e, e->cell, e->bounds);
    pthread_mutex_lock(&p->lock);
    partition_record(&p->shared, cell, found, e->bounds);
    if (found.cut_short)
        return false;
    e->rollout.machine.basis.work += (double)p->shared.count * row_total(p->book.model);
    ledger_learn(&p->book, p->shared.highest, p->shared.over && p->book.model->generators);
    return ledger_note(&p->book, found.row, found.attained, e->witness);
}

static bool examine_assigned(prover *p, int worker) {
    examiner *e = p->examiners[worker];
    assignment held = p->book.assignments[worker];
    ledger_demands(&p->book, e->demands);
    pthread_mutex_unlock(&p->lock);
    finding found = examine(e, held.asked, pool_sides(&p->book.pool, held.box));
    pthread_mutex_lock(&p->lock);
    return ledger_record(&p->book, worker, found, e->witness);
}

static proof_status verdict(const ledger *book) {
    bool proved = true;
    for (int row = 0; row < goal_total(book->model); row++)
        proved &= book->rows[row].report.bound <= book->rows[row].limit;
    return proved ? PROOF_PROVED : ledger_is_finished(book) ? PROOF_EXHAUSTED : PROOF_PAUSED;
}

proof_status uaro_prover_run(prover *p, int worker, double work) {
    machine *m = &p->examiners[worker]->rollout.machine;
    m->basis.work = 0;
    m->allowed = (allowance){work, &p->halted};
    bool exceeded = false;
    pthread_mutex_lock(&p->lock);
    while (!exceeded && !ledger_is_finished(&p->book) && !machine_is_spent(m)) {
        int cell = p->shared.over ? NO_CELL : assign_cell(p, p->examiners[worker]);
        if (cell != NO_CELL) {
            exceeded = examine_cell(p, p->examiners[worker], cell);
        } else if (p->shared.over && ledger_assign(&p->book, worker)) {
            exceeded = examine_assigned(p, worker);
        } else if (!ledger_is_finished(&p->book)) {
            pthread_cond_wait(&p->changed, &p->lock);
            continue;
        }
        pthread_cond_broadcast(&p->changed);
    }
    proof_status status = exceeded ? PROOF_EXCEEDED : verdict(&p->book);
    pthread_mutex_unlock(&p->lock);
    return status;
}

void uaro_prover_halt(prover *p) {
    pthread_mutex_lock(&p->lock);
    p->halted = true;
    pthread_cond_broadcast(&p->changed);
    pthread_mutex_unlock(&p->lock);
}

double uaro_prover_report(prover *p, row_report *rows) {
    pthread_mutex_lock(&p->lock);
    for (int row = 0; row < row_total(p->book.model); row++)
        rows[row] = p->book.rows[row].report;
    double examined = p->book.examined;
    pthread_mutex_unlock(&p->lock);
    return examined;
}

void uaro_prover_witness(prover *p, int goal, double *point) {
    size_t count = p->book.pool.coordinates;
    pthread_mutex_lock(&p->lock);
    memcpy(point, p->book.witnesses + goal * count, count * sizeof(double));
    pthread_mutex_unlock(&p->lock);
}

/* What is proved of each row so far, and whose turn it is.
 *
 * The rows take turns in rounds of doubling length: the lemmas in the order of their steps, and
 * then the goals. Nothing here is safe to call from two threads at once. */
#ifndef UARO_LEDGER_H
#define UARO_LEDGER_H

#include "agenda.h"
#include "examination.h"

enum { NO_ROW = -1 };

typedef struct {
    row_report report;
    double limit;
    double closed; /* the highest bound of the boxes that have left the queue for good */
    double slack;  /* a lemma need come no nearer than this to what is attained */
    double doubt;  /* of the earlier lemmas, when its boxes were begun */
    double turns;  /* boxes left to it in this round */
    bool begun;    /* in this round */
    int busy;      /* boxes under examination */
    box_queue queue;
} row_account;

typedef struct {
    question asked;
    int box; /* NO_BOX while the worker has none */
} assignment;

typedef struct {
    const proof_model *model;
    proof_claim claim;
    int worker_count;
    double round_turns, examined;
    row_account *rows;
    assignment *assignments; /* by worker */
    interval *whole;
    double *witnesses; /* a point of the box, for each goal */
    box_pool pool;
} ledger;

void ledger_lay_out(ledger *book, const proof_model *model, int workers, int boxes,
                    storage *memory);
void ledger_open(ledger *book, const proof_claim *claim);
/* Takes in the bounds of the shared cells. No row may have begun its own boxes, and if they are
 * the `last` word, none will. */
void ledger_learn(ledger *book, const double *bounds, bool last);
/* True if the witness breaks a goal's limit by more than any before. */
bool ledger_note(ledger *book, int row, double attained, const interval *witness);
bool ledger_is_finished(const ledger *book);
void ledger_demands(const ledger *book, interval *demands);

/* Gives the worker a box. False if it must wait for the others, or all is finished. */
bool ledger_assign(ledger *book, int worker);
/* Takes the box back, and notes its witness. */
bool ledger_record(ledger *book, int worker, finding found, const interval *witness);

#endif

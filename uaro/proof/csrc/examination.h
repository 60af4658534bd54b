/* Examining one box for one row: its bound there, what is left of the box, and where to split it.
 *
 * The first rows are the goals: the outputs, and for each step that it has a next state. Such a row
 * is minus infinity where that is shown, and needs a proof only if the step is implicit. Then come
 * the lemmas: for each step and input, its demand and minus its demand. What is proved of a demand
 * narrows that input's clip in every later examination. */
#ifndef UARO_EXAMINATION_H
#define UARO_EXAMINATION_H

#include "rollout.h"

enum { NO_SPLIT = -1, TOO_SMALL = -2 };

typedef struct {
    int row;
    double target;  /* no bound below this is needed */
    double notable; /* a scenario is worth trying if it may come above this */
    bool widest;    /* split the widest side, since the blame has led nowhere */
} question;

typedef struct {
    bool cut_short;
    double bound;    /* over the whole box */
    bool contracted; /* a part was cut off the box, in which the row is at most the target */
    int split;       /* a coordinate; NO_SPLIT if the box shrank enough; TOO_SMALL */
    int obstacle;    /* the origin of a fault or a jump in the box */
    double attained; /* at the witness; infinite if the row may be undefined there */
} finding;

/* Of the output that is furthest above its limit in a box, among those that splitting a constant
 * would help. */
typedef struct {
    bool cut_short;
    double excess; /* in its scale; 0 if there is none */
    int row;
    int split;      /* a constant's coordinate, or NO_SPLIT */
    bool promising; /* the witness may break its limit */
    double attained;
} survey;

typedef struct {
    rollout rollout;
    const proof_claim *claim;
    const interval *whole; /* the claim's box */
    interval *demands;     /* what is proved of them, by step and input */
    interval *witness;
    double *scores;
    interval *cell; /* room for a survey's box, */
    double *bounds; /* and for its bounds */
} examiner;

static inline int goal_total(const proof_model *model) {
    return model->output_count + model->horizon;
}

static inline int row_total(const proof_model *model) {
    return goal_total(model) + 2 * model->horizon * model->nu;
}

static inline int lemma_row(const proof_model *model, int k, int input, bool negated) {
    return goal_total(model) + 2 * (k * model->nu + input) + negated;
}

/* The step whose state decides the row. */
int step_of_row(const proof_model *model, int row);

void examiner_lay_out(examiner *e, const proof_model *model, storage *memory);
/* With STEP_TAKEN it sets the output's value, or a lemma's demand. STEP_EMPTY says that nothing in
 * the box needs a bound: it holds no scenario, or the row's next state is shown to exist. */
step_outcome enclose_row(examiner *e, int row, interval *box, const form **value);
finding examine(examiner *e, question asked, interval *box);
/* Lowers the bounds of all rows over the box, in one rollout. */
survey examine_all(examiner *e, interval *box, double *bounds);

#endif

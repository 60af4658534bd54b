#include "examination.h"

#include <string.h>

#include "region.h"

#define NARROWEST_SIDE 0x1p-44 /* of the claim's side, or of the coordinate's size */
#define SHRUNK 0.75            /* of the blame: a box that kept less is not split as well */
#define WORTH_SHARING 0.02     /* of a row's excess: the least blame that divides the constants */
#define ONE_ROOT 1e-7          /* of a state's size: a witness's root must be this narrow */

int step_of_row(const proof_model *model, int row) {
    if (row < model->output_count)
        return model->output_steps[row];
    if (row < goal_total(model))
        return row - model->output_count;
    return (row - goal_total(model)) / (2 * model->nu);
}

static double row_sign(const proof_model *model, int row) {
    return row >= goal_total(model) && (row - goal_total(model)) % 2 ? -1 : 1;
}

void examiner_lay_out(examiner *e, const proof_model *model, storage *memory) {
    rollout_lay_out(&e->rollout, model, memory);
    e->demands = storage_take(memory, model->horizon * model->nu, sizeof(interval));
    e->witness = storage_take(memory, box_coordinates(model), sizeof(interval));
    e->scores = storage_take(memory, box_coordinates(model), sizeof(double));
    e->cell = storage_take(memory, box_coordinates(model), sizeof(interval));
    e->bounds = storage_take(memory, row_total(model), sizeof(double));
}

static step_outcome enclose_output(rollout *r, int output, const form **value) {
    *value = rollout_output(r, output);
    r->fault = *value;
    return !*value ? STEP_CUT_SHORT : (*value)->fault ? STEP_FAULT : STEP_TAKEN;
}

step_outcome enclose_row(examiner *e, int row, interval *box, const form **value) {
    rollout *r = &e->rollout;
    const proof_model *model = r->model;
    step_outcome outcome = rollout_begin(r, e->claim, box);
    while (outcome == STEP_TAKEN && r->k < step_of_row(model, row)) {
        outcome = rollout_demand(r);
        if (outcome == STEP_TAKEN)
            outcome = rollout_advance(r, e->demands + r->k * model->nu);
    }
    if (outcome != STEP_TAKEN)
        return outcome;
    if (row < model->output_count)
        return enclose_output(r, row, value);
    outcome = rollout_demand(r);
    if (row >= goal_total(model)) {
        *value = r->demands + (row - goal_total(model)) / 2 % model->nu;
        return outcome;
    }
    if (outcome == STEP_TAKEN)
        outcome = rollout_existence(r, e->demands + r->k * model->nu);
    return outcome == STEP_TAKEN ? STEP_EMPTY : outcome;
}

/* How much of the bound's excess over the truth each coordinate is to blame for. */
static void score(examiner *e, const form *value) {
    const basis *b = &e->rollout.machine.basis;
    const maximiser *m = &e->rollout.maximiser;
    for (int i = 0; i < b->most.coordinates; i++)
        e->scores[i] = i < value->blamed ? value->blame[i] : 0;
    if (value->fault)
        return;
    for (int j = 0; j < b->symbol_count; j++) {
        double weight = fabs(form_term(value, b->symbol_places[j]));
        const double *shares = b->symbol_blames + (size_t)j * b->most.coordinates;
        for (int i = 0; i < b->coordinates; i++)
            e->scores[i] += weight * shares[i];
    }
    double total = UNDERFLOW_PAD;
    for (int d = 0; d < m->q.n; d++)
        total += m->peak.doubts[d];
    double lost = m->peak.bound - m->q.remainder - m->peak.best;
    for (int d = 0; d < m->q.n; d++)
        e->scores[b->dimensions[d].coordinate] += lost * m->peak.doubts[d] / total;
}

/* Cuts off where a monotone dimension has brought the row below the target. Returns the share of
 * the scores that is left. */
static double contract(examiner *e, interval *box, double target, bool *contracted) {
    const basis *b = &e->rollout.machine.basis;
    const quadratic_peak *peak = &e->rollout.maximiser.peak;
    double gap = sum_up(peak->bound, -target);
    double before = UNDERFLOW_PAD;
    for (int i = 0; i < b->most.coordinates; i++)
        before += e->scores[i];
    double after = before;
    for (int d = 0; d < b->dimension_count; d++) {
        dimension own = b->dimensions[d];
        double kept = above(gap / fabs(peak->pulls[d]));
        if (!(kept < 2))
            continue;
        *contracted = true;
        double from_middle = product_down(own.radius, sum_down(1, -kept));
        interval *side = box + own.coordinate;
        if (peak->pulls[d] > 0)
            side->lo = smaller(side->hi, larger(side->lo, sum_down(own.middle, from_middle)));
        else
            side->hi = larger(side->lo, smaller(side->hi, sum_up(own.middle, -from_middle)));
        after -= e->scores[own.coordinate] * (1 - kept / 2);
        e->scores[own.coordinate] *= kept / 2;
    }
    return after / before;
}

/* Of the claim's side, or 0 if it is too narrow to split. */
static double relative_width(const examiner *e, const interval *box, int i) {
    double width = box[i].hi - box[i].lo;
    double whole = e->whole[i].hi - e->whole[i].lo;
    return width > NARROWEST_SIDE * larger(whole, iv_most(box[i])) ? width / whole : 0;
}

static int choose_side(const examiner *e, const interval *box, bool widest) {
    const basis *b = &e->rollout.machine.basis;
    int chosen = TOO_SMALL;
    double most = 0;
    bool blamed = false;
    for (int i = 0; i < b->coordinates; i++) {
        blamed |= e->scores[i] > 0;
        if (e->scores[i] > most && relative_width(e, box, i) > 0) {
            most = e->scores[i];
            chosen = i;
        }
    }
    if (blamed && (!widest || chosen == TOO_SMALL))
        return chosen;
    most = 0;
    for (int d = 0; d < b->dimension_count; d++) {
        int i = b->dimensions[d].coordinate;
        if (relative_width(e, box, i) > most) {
            most = relative_width(e, box, i);
            chosen = i;
        }
    }
    return chosen;
}

/* The quadratic's highest point, or else the box's middle, moved into the sets. */
static bool choose_witness(examiner *e, const interval *box, const double *t) {
    const proof_model *model = e->rollout.model;
    const basis *b = &e->rollout.machine.basis;
    interval *point = e->witness;
    memcpy(point, box, b->most.coordinates * sizeof(interval));
    for (int d = 0; t && d < b->dimension_count; d++) {
        dimension own = b->dimensions[d];
        interval side = box[own.coordinate];
        point[own.coordinate] =
            exactly(smaller(larger(own.middle + own.radius * t[d], side.lo), side.hi));
    }
    for (int i = 0; i < model->nx; i++)
        point[i] = exactly(iv_middle(point[i]));
    bool inside = e->claim->history || region_enter(&model->start, point);
    point += model->nx;
    for (int k = 0; k < model->horizon; k++) {
        for (int i = 0; i < model->nw; i++)
            point[i] = exactly(iv_middle(point[i]));
        inside &= k < e->claim->first || region_enter(&model->disturbances, point);
        point += step_coordinates(model, k);
    }
    return inside;
}

/* Whether the rollout has found one root at each implicit step that it met. */
static bool witness_is_point(const examiner *e) {
    for (int i = 0; i < e->rollout.machine.basis.coordinates; i++)
        if (e->witness[i].hi - e->witness[i].lo > ONE_ROOT * (1 + iv_most(e->witness[i])))
            return false;
    return true;
}

static double value_at_witness(examiner *e, int row) {
    const form *value = NULL;
    e->rollout.on_trust = true;
    step_outcome outcome = enclose_row(e, row, e->witness, &value);
    e->rollout.on_trust = false;
    if (outcome == STEP_EMPTY || outcome == STEP_CUT_SHORT || !witness_is_point(e))
        return -INFINITY;
    if (outcome == STEP_FAULT)
        return INFINITY;
    return row_sign(e->rollout.model, row) > 0 ? value->range.lo : -value->range.hi;
}

finding examine(examiner *e, question asked, interval *box) {
    rollout *r = &e->rollout;
    const form *value = NULL;
    finding found = {.bound = -INFINITY, .split = NO_SPLIT, .attained = -INFINITY};
    step_outcome outcome = enclose_row(e, asked.row, box, &value);
    found.cut_short = outcome == STEP_CUT_SHORT;
    if (outcome == STEP_EMPTY || found.cut_short)
        return found;
    const double *highest = NULL;
    bool shrunk = false;
    if (outcome == STEP_FAULT) {
        found.bound = INFINITY;
        found.obstacle = r->fault->fault;
        score(e, r->fault);
    } else {
        found.bound = rollout_peak(r, value, row_sign(r->model, asked.row), asked.target);
        if (found.bound <= asked.target)
            return found;
        found.obstacle = r->machine.basis.jump;
        score(e, value);
        shrunk = contract(e, box, asked.target, &found.contracted) < SHRUNK;
        highest = r->maximiser.peak.point;
    }
    if (!shrunk)
        found.split = choose_side(e, box, asked.widest);
    bool promising = !highest || r->maximiser.peak.best > asked.notable;
    if ((promising || found.split == TOO_SMALL) && choose_witness(e, box, highest))
        found.attained = value_at_witness(e, asked.row);
    return found;
}

static void bound_demands(examiner *e, double *bounds) {
    rollout *r = &e->rollout;
    const proof_model *model = r->model;
    for (int i = 0; i < model->nu; i++) {
        const form *demand = r->demands + i;
        interval limits = model->inputs[i];
        double *highest = bounds + lemma_row(model, r->k, i, false);
        double *negated = bounds + lemma_row(model, r->k, i, true);
        *highest = smaller(*highest, demand->range.hi);
        *negated = smaller(*negated, -demand->range.lo);
        if (*highest > limits.hi)
            *highest = smaller(*highest, rollout_peak(r, demand, 1, limits.hi));
        if (*negated > -limits.lo)
            *negated = smaller(*negated, rollout_peak(r, demand, -1, -limits.lo));
        e->demands[r->k * model->nu + i] = (interval){-*negated, *highest};
    }
}

/* The constant that is most to blame, unless they are all to blame for too little of `gap`. */
static int choose_constant(examiner *e, const interval *box, const form *value, double gap) {
    const proof_model *model = e->rollout.model;
    int chosen = NO_SPLIT;
    double blame = 0;
    double total = 0;
    score(e, value);
    for (int i = 0; i < e->rollout.machine.basis.coordinates; i++) {
        int constant = i - model->first_constant;
        total += e->scores[i];
        if (constant < 0 || constant >= model->constant_count || !relative_width(e, box, i))
            continue;
        blame += e->scores[i];
        if (chosen == NO_SPLIT || e->scores[i] > e->scores[chosen])
            chosen = i;
    }
    return blame > WORTH_SHARING * (value->fault ? total : gap) ? chosen : NO_SPLIT;
}

static void note_fault(examiner *e, const interval *box, survey *found) {
    int split = choose_constant(e, box, e->rollout.fault, INFINITY);
    if (split != NO_SPLIT) {
        found->excess = INFINITY;
        found->split = split;
    }
}

/* For an output of the present step. False if it was cut short. */
static bool bound_output(examiner *e, const interval *box, int row, double *bound, survey *found) {
    rollout *r = &e->rollout;
    double limit = e->claim->limits[row];
    const form *value;
    step_outcome outcome = enclose_output(r, row, &value);
    if (outcome == STEP_FAULT)
        note_fault(e, box, found);
    if (outcome != STEP_TAKEN)
        return outcome != STEP_CUT_SHORT;
    *bound = smaller(*bound, value->range.hi);
    if (*bound > limit)
        *bound = smaller(*bound, rollout_peak(r, value, 1, limit));
    double excess = (*bound - limit) / (e->claim->scales ? e->claim->scales[row] : 1);
    if (!r->model->constant_count || excess <= found->excess)
        return true;
    int split = choose_constant(e, box, value, *bound - limit);
    if (split != NO_SPLIT) {
        const quadratic_peak *peak = &r->maximiser.peak;
        bool promising =
            !r->model->generators && peak->best > limit && choose_witness(e, box, peak->point);
        *found = (survey){false, excess, row, split, promising, -INFINITY};
    }
    return true;
}

/* Those that are due by the present step, from place `next` in their order. */
static step_outcome bound_outputs(examiner *e, const interval *box, int *next, double *bounds,
                                  survey *found) {
    rollout *r = &e->rollout;
    for (; *next < r->model->output_count; (*next)++) {
        int row = r->model->output_order[*next];
        if (step_of_row(r->model, row) > r->k)
            break;
        if (bounds[row] <= e->claim->limits[row])
            continue;
        basis_mark mark = basis_here(&r->machine.basis);
        if (!bound_output(e, box, row, bounds + row, found))
            return STEP_CUT_SHORT;
        basis_return(&r->machine.basis, mark);
    }
    return STEP_TAKEN;
}

survey examine_all(examiner *e, interval *box, double *bounds) {
    rollout *r = &e->rollout;
    const proof_model *model = r->model;
    survey found = {.split = NO_SPLIT, .attained = -INFINITY};
    step_outcome outcome = rollout_begin(r, e->claim, box);
    for (int row = 0; outcome == STEP_EMPTY && row < row_total(model); row++)
        bounds[row] = -INFINITY;
    int next = 0;
    while (outcome == STEP_TAKEN) {
        outcome = bound_outputs(e, box, &next, bounds, &found);
        if (outcome != STEP_TAKEN || r->k == model->horizon)
            break;
        outcome = rollout_demand(r);
        if (outcome != STEP_TAKEN)
            break;
        bound_demands(e, bounds);
        outcome = rollout_advance(r, e->demands + r->k * model->nu);
    }
    if (outcome == STEP_FAULT)
        note_fault(e, box, &found);
    found.cut_short = outcome == STEP_CUT_SHORT;
    if (found.promising && !found.cut_short)
        found.attained = value_at_witness(e, found.row);
    return found;
}

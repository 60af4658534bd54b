#include "examination.h"

#include <string.h>

#include "region.h"

#define NARROWEST_SIDE 0x1p-44 /* of the claim's side, or of the coordinate's size */
#define SHRUNK 0.75            /* of the blame: a box that kept less is not split as well */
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
        interval range = demand->range;
        if (range.hi > limits.hi)
            range.hi = rollout_peak(r, demand, 1, limits.hi);
        if (range.lo < limits.lo)
            range.lo = -rollout_peak(r, demand, -1, -limits.lo);
        e->demands[r->k * model->nu + i] = range;
        bounds[lemma_row(model, r->k, i, false)] = range.hi;
        bounds[lemma_row(model, r->k, i, true)] = -range.lo;
    }
}

bool examine_all(examiner *e, interval *box, double *bounds) {
    rollout *r = &e->rollout;
    const proof_model *model = r->model;
    for (int row = 0; row < row_total(model); row++)
        bounds[row] = INFINITY;
    step_outcome outcome = rollout_begin(r, e->claim, box);
    while (outcome == STEP_TAKEN) {
        for (int row = 0; row < model->output_count; row++) {
            int step = step_of_row(model, row);
            const form *value;
            if (r->k != (step > e->claim->first ? step : e->claim->first))
                continue;
            basis_mark mark = basis_here(&r->machine.basis);
            step_outcome own = enclose_output(r, row, &value);
            if (own == STEP_CUT_SHORT)
                return false;
            if (own == STEP_TAKEN && value->range.hi <= e->claim->limits[row])
                bounds[row] = value->range.hi;
            else if (own == STEP_TAKEN)
                bounds[row] = rollout_peak(r, value, 1, e->claim->limits[row]);
            basis_return(&r->machine.basis, mark);
        }
        if (r->k == model->horizon || rollout_demand(r) != STEP_TAKEN)
            break;
        bound_demands(e, bounds);
        outcome = rollout_advance(r, e->demands + r->k * model->nu);
    }
    return outcome != STEP_CUT_SHORT;
}

#include "rollout.h"

#include "nonlinear.h"
#include "region.h"

static const step_rule *rule_at(const proof_model *model, int k) {
    return model->rules + model->schedule[k];
}

int step_coordinates(const proof_model *model, int k) {
    return model->nw + (rule_at(model, k)->states ? model->nx : 0);
}

int box_coordinates(const proof_model *model) {
    int count = model->nx;
    for (int k = 0; k < model->horizon; k++)
        count += step_coordinates(model, k);
    return count;
}

void box_of_claim(const proof_model *model, const proof_claim *claim, interval *box) {
    for (int i = 0; i < model->nx; i++)
        box[i] = claim->history ? exactly(0) : model->start.bounds[i];
    for (int i = 0; claim->constants && i < model->constant_count; i++)
        box[model->first_constant + i] = claim->constants[i];
    box += model->nx;
    for (int k = 0; k < model->horizon; k++)
        for (int i = 0; i < step_coordinates(model, k); i++) {
            const interval *side = i < model->nw ? model->disturbances.bounds + i
                                                 : rule_at(model, k)->states + (i - model->nw);
            *box++ = k < claim->first ? exactly(0) : *side;
        }
}

static int greater(int a, int b) {
    return a > b ? a : b;
}

static int wide_sides(const region *set) {
    int count = 0;
    for (int i = 0; i < set->size; i++)
        count += set->bounds[i].lo != set->bounds[i].hi;
    return count;
}

static basis_limits limits_of(const proof_model *model) {
    int axes = blend_most_axes(model);
    basis_limits most;
    most.coordinates = model->generators ? model->nx : box_coordinates(model);
    most.dimensions = wide_sides(&model->start) + model->horizon * wide_sides(&model->disturbances);
    if (model->generators)
        most.dimensions = model->constant_count;
    bool all_curved = model->generators || most.dimensions < model->most_curved;
    most.curved = all_curved ? most.dimensions : model->most_curved;
    most.crossed = model->generators ? most.dimensions : 0;
    int passing = model->outputs.symbols;
    for (int k = 0; k < model->horizon; k++)
        passing = greater(passing, rule_at(model, k)->function.symbols);
    most.symbols = model->horizon * (model->nx + 2 * model->nu) + axes * (axes + 3) / 2 + passing;
    if (model->generators)
        most.symbols = model->generators + model->nx + model->nu + model->nw + passing;
    return most;
}

/* What the outputs read has a form of its own. The rest take turns in two steps' worth. */
static void lay_out_history(rollout *r, storage *memory) {
    const proof_model *model = r->model;
    int sizes[] = {model->nx, model->nu, model->nw};
    form **entries[3];
    for (int part = 0; part < 3; part++) {
        int count = (model->horizon + 1) * sizes[part];
        form *passing = forms_lay_out(&r->machine.basis, 2 * sizes[part], memory);
        r->passing[part] = passing;
        entries[part] = storage_take(memory, count, sizeof(form *));
        for (int i = 0; passing && i < count; i++)
            entries[part][i] = passing + i % (2 * sizes[part]);
    }
    for (int i = 0; i < model->outputs.length; i++) {
        const instruction *step = model->outputs.instructions + i;
        bool read = step->op == OP_INPUT && step->first < 3;
        form *kept = read ? forms_lay_out(&r->machine.basis, 1, memory) : NULL;
        if (kept)
            entries[step->first][step->count] = kept;
    }
    r->xs = entries[0];
    r->us = entries[1];
    r->ws = entries[2];
    form *points = forms_lay_out(&r->machine.basis, model->point_count, memory);
    r->points = storage_take(memory, model->point_count, sizeof(form *));
    for (int i = 0; points && i < model->point_count; i++)
        r->points[i] = points + i;
}

void rollout_lay_out(rollout *r, const proof_model *model, storage *memory) {
    basis *b = &r->machine.basis;
    int length = model->outputs.length;
    int slots = model->outputs.slots;
    for (int k = 0; k < model->horizon; k++) {
        length = greater(length, rule_at(model, k)->function.length);
        slots = greater(slots, rule_at(model, k)->function.slots);
    }
    r->model = model;
    basis_lay_out(b, limits_of(model), memory);
    machine_lay_out(&r->machine, length, slots, memory);
    maximiser_lay_out(&r->maximiser, b->most.dimensions, memory);
    blend_lay_out(&r->tree, model, b, memory);
    lay_out_history(r, memory);
    choice_lay_out(&r->choice, model->generators ? b->most.symbols : 0, memory);
    r->demands = forms_lay_out(b, model->nu, memory);
    r->scratch = forms_lay_out(b, greater(model->nx + 1, greater(model->nu, model->nw)), memory);
}

static step_outcome checked(rollout *r, form *const *values, int count) {
    for (int i = 0; i < count; i++)
        if (values[i]->fault) {
            r->fault = values[i];
            return STEP_FAULT;
        }
    return STEP_TAKEN;
}

/* The points of a set that is no product, whose coordinates begin at `first` in the box. */
static step_outcome enclose_part(rollout *r, const region *set, int first, form **points) {
    basis *b = &r->machine.basis;
    interval *sides = r->box + first;
    const form *coordinates[MOST_ENTRIES];
    if (!r->on_trust && !region_narrow(set, sides))
        return STEP_EMPTY;
    for (int i = 0; i < set->size; i++) {
        form *own = set->kind == REGION_BALL ? r->scratch + i : points[i];
        if ((set->kind == REGION_BOX || r->model->generators) && r->model->faint[first + i])
            form_faint_coordinate(b, own, first + i, sides[i]);
        else
            form_coordinate(b, own, first + i, sides[i]);
        coordinates[i] = own;
    }
    for (int i = 0; i < set->size && set->kind == REGION_BALL; i++) {
        interval row[MOST_ENTRIES];
        double squares = 0;
        for (int j = 0; j < set->size; j++) {
            row[j] = exactly(set->matrix[i * set->size + j]);
            squares = sum_up(squares, iv_square(row[j]).hi);
        }
        interval centre = exactly(set->offsets[i]);
        form_sum(b, points[i], (weighted_sum){set->size, coordinates, row, centre});
        form_restrict(b, points[i], iv_add(centre, within(above(sqrt(squares)))));
    }
    return checked(r, points, set->size);
}

/* The points of a set whose coordinates are next in the box. */
static step_outcome enclose_set(rollout *r, const region *set, form **points) {
    if (set->kind != REGION_PRODUCT)
        return enclose_part(r, set, r->coordinate, points);
    step_outcome outcome = STEP_TAKEN;
    int at = 0;
    for (int i = 0; i < set->part_count && outcome == STEP_TAKEN; i++) {
        outcome = enclose_part(r, set->parts + i, r->coordinate + at, points + at);
        at += set->parts[i].size;
    }
    return outcome;
}

static step_outcome recall(rollout *r, form **values, const double *history, int count) {
    for (int i = 0; i < count; i++) {
        form_constant(&r->machine.basis, values[i], exactly(history[i]));
        if (checked(r, values + i, 1) == STEP_FAULT)
            return STEP_FAULT;
    }
    return STEP_TAKEN;
}

step_outcome rollout_begin(rollout *r, const proof_claim *claim, interval *box) {
    const proof_model *model = r->model;
    r->claim = claim;
    r->box = box;
    r->k = claim->first;
    r->reduced = claim->first;
    r->coordinate = 0;
    r->nodes = claim->nodes;
    r->tree.axis_count = 0;
    r->axis = 0;
    while (r->axis < model->axis_count && model->axes[r->axis].step < claim->first)
        r->axis++;
    basis_clear(&r->machine.basis);
    for (int i = 0; i < model->point_count; i++)
        form_constant(&r->machine.basis, r->points[i], exactly(NAN));
    step_outcome outcome;
    if (claim->history) {
        const double *us = claim->history + (model->horizon + 1) * model->nx;
        const double *ws = us + model->horizon * model->nu;
        outcome = recall(r, r->xs, claim->history, (r->k + 1) * model->nx);
        if (outcome == STEP_TAKEN)
            outcome = recall(r, r->us, us, r->k * model->nu);
        if (outcome == STEP_TAKEN)
            outcome = recall(r, r->ws, ws, r->k * model->nw);
    } else {
        outcome = enclose_set(r, &model->start, r->xs);
    }
    r->coordinate = model->nx;
    for (int k = 0; k < claim->first; k++)
        r->coordinate += step_coordinates(model, k);
    return outcome;
}

/* Of one part of the history at one step: keep `count` of the chosen symbols. A form that no output
 * reads has gone to a later step by now, unless it is the present state. */
static void keep_symbols(rollout *r, int part, int step, int count) {
    const proof_model *model = r->model;
    int size = part == 0 ? model->nx : part == 1 ? model->nu : model->nw;
    form **entries = (part == 0 ? r->xs : part == 1 ? r->us : r->ws) + step * size;
    for (int i = 0; i < size; i++)
        if (step == r->k || entries[i] != r->passing[part] + step % 2 * size + i)
            form_keep_symbols(&r->machine.basis, entries[i], r->choice.kept, count);
}

/* The step before keeps its symbols too, for an output that compares two steps. */
static void reduce_order(rollout *r) {
    const proof_model *model = r->model;
    basis *b = &r->machine.basis;
    form **state = r->xs + r->k * model->nx;
    choose_symbols(&r->choice, b, state, model->nx, model->generators / 2);
    for (int step = r->reduced; step < r->k; step++)
        for (int part = 0; part < 3; part++)
            keep_symbols(r, part, step, step == r->k - 1 ? r->choice.count : 0);
    keep_symbols(r, 0, r->k, r->choice.count);
    r->reduced = r->k - 1;
    basis_keep_symbols(b, r->choice.kept, r->choice.count);
    for (int i = 0; i < model->nx; i++)
        form_keep_error(b, state[i]);
}

step_outcome rollout_demand(rollout *r) {
    const proof_model *model = r->model;
    basis *b = &r->machine.basis;
    b->origin = ORIGIN_POLICY;
    if (model->generators && b->symbol_count > model->generators)
        reduce_order(r);
    if (r->tree.axis_count)
        blend_nodes(&r->tree, b, r->nodes, r->scratch);
    for (int i = 0; i < model->nu; i++) {
        form *blended = r->scratch + i;
        form *demand = r->demands + i;
        if (!r->tree.axis_count)
            form_constant(b, blended, exactly(r->nodes[i]));
        if (checked(r, &blended, 1) == STEP_FAULT)
            return STEP_FAULT;
        const form *operands[MOST_ENTRIES + 1] = {blended};
        interval weights[MOST_ENTRIES + 1] = {exactly(1)};
        weighted_sum sum = {1, operands, weights, exactly(0)};
        for (int j = 0; j < model->nx; j++) {
            double gain = model->gains[(r->k * model->nu + i) * model->nx + j];
            if (gain == 0)
                continue;
            interval reference = exactly(model->reference[r->k * model->nx + j]);
            sum.offset = iv_subtract(sum.offset, iv_scale(reference, gain));
            operands[sum.count] = r->xs[r->k * model->nx + j];
            weights[sum.count++] = exactly(gain);
        }
        form_sum(b, demand, sum);
        form_narrow(b, demand);
        if (checked(r, &demand, 1) == STEP_FAULT)
            return STEP_FAULT;
    }
    return STEP_TAKEN;
}

static double peak_of(rollout *r, const form *value, double sign, double goal, bool thorough) {
    const proof_model *model = r->model;
    basis *b = &r->machine.basis;
    quadratic *q = &r->maximiser.q;
    maximiser_load(&r->maximiser, b, value, sign);
    if (!r->claim->history)
        region_penalise(&model->start, r->box, 0, b, q);
    int first = model->nx;
    for (int k = 0; k < r->k && !model->generators; k++) {
        if (k >= r->claim->first)
            region_penalise(&model->disturbances, r->box + first, first, b, q);
        first += step_coordinates(model, k);
    }
    b->work += maximiser_run(&r->maximiser, goal, thorough);
    double plain = sign > 0 ? value->range.hi : -value->range.lo;
    return r->maximiser.peak.bound < plain ? r->maximiser.peak.bound : plain;
}

double rollout_peak(rollout *r, const form *value, double sign, double goal) {
    return peak_of(r, value, sign, goal, true);
}

static void clip_demands(rollout *r, const interval *known) {
    const proof_model *model = r->model;
    basis *b = &r->machine.basis;
    b->origin = ORIGIN_POLICY;
    for (int i = 0; i < model->nu; i++) {
        form *demand = r->demands + i;
        interval limits = model->inputs[i];
        form_restrict(b, demand, known[i]);
        interval range = demand->range;
        if (range.lo < limits.hi && limits.hi < range.hi)
            range.hi = peak_of(r, demand, 1, limits.hi, false);
        if (range.lo < limits.lo && limits.lo < range.hi)
            range.lo = -peak_of(r, demand, -1, -limits.lo, false);
        form_restrict(b, demand, range);
        form_clip(b, r->us[r->k * model->nu + i], demand, limits);
        form_keep_error(b, r->us[r->k * model->nu + i]);
    }
}

static root_search search_for_roots(rollout *r) {
    const proof_model *model = r->model;
    int first = r->coordinate + model->nw;
    r->fault = r->scratch;
    return (root_search){model->nx, first, r->box + first, r->xs + (r->k + 1) * model->nx,
                         r->scratch};
}

static step_outcome enclose_next_state(rollout *r, tape_arguments arguments) {
    const proof_model *model = r->model;
    const step_rule *rule = rule_at(model, r->k);
    basis *b = &r->machine.basis;
    form **next = r->xs + (r->k + 1) * model->nx;
    if (rule->states) {
        root_search search = search_for_roots(r);
        step_outcome outcome = implicit_step(&r->machine, &rule->function, arguments, search);
        if (outcome != STEP_TAKEN)
            return outcome;
    } else {
        basis_mark mark = basis_here(b);
        if (!tape_run(&r->machine, &rule->function, arguments))
            return STEP_CUT_SHORT;
        for (int i = 0; i < model->nx + model->point_count; i++) {
            form *result = i < model->nx ? next[i] : r->points[i - model->nx];
            form_copy(result, tape_result(&r->machine, &rule->function, i));
            form_forget(b, result, mark.length);
        }
        basis_return(b, mark);
    }
    if (checked(r, next, model->nx) == STEP_FAULT)
        return STEP_FAULT;
    for (int i = 0; i < model->nx; i++) {
        form_narrow(b, next[i]);
        form_keep_error(b, next[i]);
    }
    return STEP_TAKEN;
}

/* `read` is (x_next, x, u, w). */
static bool branch_along(rollout *r, const spline_axis *axis, tape_arguments read) {
    const proof_model *model = r->model;
    basis *b = &r->machine.basis;
    int sizes[] = {model->nx, model->nx, model->nu, model->nw};
    const form *operands[4 * MOST_ENTRIES];
    interval weights[4 * MOST_ENTRIES];
    weighted_sum sum = {0, operands, weights, exactly(0)};
    const double *weight = axis->reading;
    for (int part = 0; part < 4; part++)
        for (int i = 0; i < sizes[part]; i++, weight++)
            if (*weight != 0) {
                operands[sum.count] = read[part][i];
                weights[sum.count++] = exactly(*weight);
            }
    b->origin = ORIGIN_POLICY;
    form_sum(b, r->scratch, sum);
    if (!r->scratch->fault && blend_add_axis(&r->tree, b, axis, r->scratch))
        return true;
    r->scratch->fault = ORIGIN_POLICY;
    r->fault = r->scratch;
    return false;
}

static const form *const *entries_at(form **history, int k, int size) {
    return (const form *const *)history + k * size;
}

static step_outcome enclose_causes(rollout *r, const interval *known) {
    const proof_model *model = r->model;
    clip_demands(r, known);
    if (checked(r, r->us + r->k * model->nu, model->nu) == STEP_FAULT)
        return STEP_FAULT;
    return enclose_set(r, &model->disturbances, r->ws + r->k * model->nw);
}

step_outcome rollout_existence(rollout *r, const interval *known) {
    const proof_model *model = r->model;
    const form *const *x = entries_at(r->xs, r->k, model->nx);
    tape_arguments arguments = {x, entries_at(r->us, r->k, model->nu),
                                entries_at(r->ws, r->k, model->nw), x + model->nx};
    step_outcome outcome = enclose_causes(r, known);
    if (outcome != STEP_TAKEN)
        return outcome;
    const tape *residual = &rule_at(model, r->k)->function;
    return implicit_existence(&r->machine, residual, arguments, search_for_roots(r));
}

step_outcome rollout_advance(rollout *r, const interval *known) {
    const proof_model *model = r->model;
    const form *const *x = entries_at(r->xs, r->k, model->nx);
    const form *const *u = entries_at(r->us, r->k, model->nu);
    const form *const *w = entries_at(r->ws, r->k, model->nw);
    const form *const *next = x + model->nx;
    step_outcome outcome = enclose_causes(r, known);
    if (outcome == STEP_TAKEN)
        outcome = enclose_next_state(
            r, (tape_arguments){x, u, w, rule_at(model, r->k)->states ? next : x});
    if (outcome != STEP_TAKEN)
        return outcome;
    r->nodes += blend_node_count(&r->tree) * model->nu;
    bool branches = r->k - r->claim->first < r->claim->depth;
    if (!branches)
        r->tree.axis_count = 0;
    for (; r->axis < model->axis_count && model->axes[r->axis].step == r->k; r->axis++)
        if (branches && !branch_along(r, model->axes + r->axis, (tape_arguments){next, x, u, w}))
            return STEP_FAULT;
    r->coordinate += step_coordinates(model, r->k);
    r->k++;
    return STEP_TAKEN;
}

const form *rollout_output(rollout *r, int output) {
    tape_arguments arguments = {entries_at(r->xs, 0, 0), entries_at(r->us, 0, 0),
                                entries_at(r->ws, 0, 0), entries_at(r->points, 0, 0)};
    if (!tape_run_one(&r->machine, &r->model->outputs, arguments, output))
        return NULL;
    return tape_result(&r->machine, &r->model->outputs, output);
}

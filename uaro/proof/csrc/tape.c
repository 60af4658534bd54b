#include "tape.h"

#include "nonlinear.h"

void machine_lay_out(machine *m, int length, int slots, storage *memory) {
    m->slots = forms_lay_out(&m->basis, slots, memory);
    m->spare = forms_lay_out(&m->basis, SPARE_FORMS, memory);
    m->values = storage_take(memory, length, sizeof *m->values);
    m->needed = storage_take(memory, length, sizeof *m->needed);
    m->places = storage_take(memory, length, sizeof *m->places);
}

bool machine_is_spent(const machine *m) {
    return m->basis.work >= m->allowed.work || *m->allowed.halted;
}

static void operate(machine *m, const instruction *step, const form *const *in,
                    const interval *weights, form *out) {
    basis *b = &m->basis;
    switch (step->op) {
    case OP_UNDEFINED:
        form_constant(b, out, exactly(NAN));
        break;
    case OP_SUM:
        form_sum(b, out, (weighted_sum){step->count, in, weights, step->constant});
        break;
    case OP_PRODUCT:
        form_product(b, out, in[0], in[1]);
        break;
    case OP_MAXIMUM:
        form_maximum(b, out, in[0], in[1], m->spare);
        break;
    case OP_ABS:
        form_abs(b, out, in[0]);
        break;
    case OP_SELECT:
        form_select(b, out, in[0], in[1], in[2], m->spare);
        break;
    case OP_ATAN2:
        form_atan2(b, out, in[0], in[1], m->spare);
        break;
    default:
        if (step->op < OP_EXP)
            form_staircase(b, out, step->op, in[0]);
        else
            form_smooth(b, out, (elementary){step->op, step->constant.lo}, in[0]);
    }
}

static const form *value_of(machine *m, const tape *function, const instruction *step,
                            tape_arguments arguments) {
    if (step->op == OP_INPUT)
        return arguments[step->first][step->count];
    const form *in[MOST_SUMMED];
    form *out = m->slots + step->slot;
    for (int i = 0; i < step->count; i++) {
        in[i] = m->values[function->operands[step->first + i]];
        if (in[i]->fault && (step->op != OP_SELECT || i == 0)) {
            form_copy(out, in[i]);
            return out;
        }
    }
    m->basis.origin = step->origin;
    operate(m, step, in, function->weights + step->first, out);
    if (step->shared && !out->fault)
        form_keep_error(&m->basis, out);
    return out;
}

static bool run(machine *m, const tape *function, tape_arguments arguments, int i) {
    if (machine_is_spent(m))
        return false;
    m->values[i] = value_of(m, function, function->instructions + i, arguments);
    return true;
}

bool tape_run(machine *m, const tape *function, tape_arguments arguments) {
    for (int i = 0; i < function->length; i++)
        if (!run(m, function, arguments, i))
            return false;
    return true;
}

static int by_position(const void *a, const void *b) {
    return *(const int *)a - *(const int *)b;
}

/* Lists the instructions that one result needs, in order, and returns how many. */
static int list_needed(machine *m, const tape *function, int result) {
    int count = 1;
    m->needed[0] = function->results[result];
    m->places[m->needed[0]] = 0;
    for (int done = 0; done < count; done++) {
        const instruction *step = function->instructions + m->needed[done];
        for (int j = 0; step->op != OP_INPUT && j < step->count; j++) {
            int operand = function->operands[step->first + j];
            /* A place may be left from another list, or never have been set. */
            unsigned place = m->places[operand];
            if (place < (unsigned)count && m->needed[place] == operand)
                continue;
            m->places[operand] = count;
            m->needed[count++] = operand;
        }
    }
    qsort(m->needed, count, sizeof *m->needed, by_position);
    return count;
}

bool tape_run_one(machine *m, const tape *function, tape_arguments arguments, int result) {
    int count = list_needed(m, function, result);
    m->basis.work += count;
    for (int i = 0; i < count; i++)
        if (!run(m, function, arguments, m->needed[i]))
            return false;
    return true;
}

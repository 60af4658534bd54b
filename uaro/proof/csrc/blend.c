#include "blend.h"

#include <string.h>

enum { BEYOND_FORMS = 3, MOST_AXES = 31, AXIS_WORK = 2000 };

int blend_most_axes(const proof_model *model) {
    int axes = 0;
    while (model->most_nodes >> (axes + 1))
        axes++;
    return axes;
}

void blend_lay_out(blender *tree, const proof_model *model, const basis *b, storage *memory) {
    int axes = blend_most_axes(model);
    int pairs = axes * (axes + 1) / 2;
    size_t branches = 0;
    for (int i = 0; i < model->axis_count; i++)
        if ((size_t)spline_branches(model->axes + i) > branches)
            branches = spline_branches(model->axes + i);
    tree->nu = model->nu;
    tree->expansions = storage_take(memory, axes, sizeof(expansion));
    for (int i = 0; i < axes; i++) {
        double *weights = storage_take(memory, branches * branches, sizeof(double));
        if (weights)
            tree->expansions[i].weights = weights;
    }
    tree->coordinates = forms_lay_out(b, axes, memory);
    tree->products = forms_lay_out(b, pairs, memory);
    tree->symbols = forms_lay_out(b, axes ? model->nu : 0, memory);
    for (int i = 0; i < 2; i++)
        tree->tables[i] = storage_take(memory, model->most_nodes, model->nu * sizeof(double));
    tree->monomials = storage_take(memory, model->most_nodes, sizeof(monomial));
    tree->operands = storage_take(memory, axes + pairs + model->nu, sizeof(form *));
    tree->sources = storage_take(memory, axes + pairs, sizeof(int));
    tree->weights = storage_take(memory, axes + pairs + model->nu, sizeof(interval));
    tree->scratch = storage_take(memory, branches * branches, sizeof(interval));
}

static form *product_of(const blender *tree, int later, int earlier) {
    return tree->products + later * (later + 1) / 2 + earlier;
}

bool blend_add_axis(blender *tree, basis *b, const spline_axis *axis, const form *z) {
    int index = tree->axis_count++;
    expansion *e = tree->expansions + index;
    spline_expand(axis, z->range, e, tree->scratch);
    b->work += AXIS_WORK;
    form *s = tree->coordinates + index;
    interval scale = iv_reciprocal(exactly(e->radius));
    form_sum(b, s, (weighted_sum){1, &z, &scale, iv_scale(scale, -e->middle)});
    if (s->fault || !(e->size + e->error + e->overhang <= LARGEST_VALUE))
        return false;
    form_restrict(b, s, within(1));
    form_keep_error(b, s);
    for (int other = 0; other < index + (axis->degree == 2); other++) {
        form *product = product_of(tree, index, other);
        if (other == index)
            form_parabola(b, product, s, (parabola){.value = -1, .bend = 2}, within(1));
        else
            form_product(b, product, s, tree->coordinates + other);
        if (product->fault)
            return false;
        form_keep_error(b, product);
    }
    return true;
}

int blend_node_count(const blender *tree) {
    int count = 1;
    for (int a = 0; a < tree->axis_count; a++)
        count *= tree->expansions[a].branches;
    return count;
}

/* Turns one index of a table [outer][branch][inner] from branches into pieces. */
static void change_index(const expansion *e, int outer, int inner, const double *from, double *to) {
    memset(to, 0, (size_t)outer * e->pieces * inner * sizeof(double));
    for (int i = 0; i < outer; i++)
        for (int branch = 0; branch < e->branches; branch++)
            for (int piece = 0; piece < e->pieces; piece++) {
                double weight = e->weights[branch * e->pieces + piece];
                const double *source = from + (i * e->branches + branch) * inner;
                double *target = to + (i * e->pieces + piece) * inner;
                for (int j = 0; weight != 0 && j < inner; j++)
                    target[j] += weight * source[j];
            }
}

/* Fills the monomials, and returns their coefficients. */
static double *expand_nodes(blender *tree, const double *nodes, int *count) {
    int inner = blend_node_count(tree) * tree->nu;
    double *table = NULL;
    *count = 1;
    tree->monomials[0] = (monomial){0, 0};
    for (int a = 0; a < tree->axis_count; a++) {
        const expansion *e = tree->expansions + a;
        inner /= e->branches;
        table = tree->tables[a % 2];
        change_index(e, *count, inner, nodes, table);
        nodes = table;
        for (int i = *count - 1; i >= 0; i--) {
            monomial stem = tree->monomials[i];
            for (int piece = 0; piece < e->pieces; piece++)
                tree->monomials[i * e->pieces + piece] =
                    (monomial){stem.degree + (piece <= e->degree ? piece : BEYOND_FORMS),
                               stem.axes | (piece ? 1u << a : 0)};
        }
        *count *= e->pieces;
    }
    return table;
}

static const form *form_of(const blender *tree, monomial term) {
    int earlier = 0;
    while (!(term.axes >> earlier & 1))
        earlier++;
    int later = earlier;
    while (term.axes >> (later + 1))
        later++;
    return term.degree == 1 ? tree->coordinates + later : product_of(tree, later, earlier);
}

static double inner_product(const double *p, const double *q, int count) {
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += p[i] * q[i];
    return sum;
}

/* Takes out of the high monomials what points along the longest of them, as one symbol times
 * `direction`. Fails if nothing is left. */
static bool extract_symbol(blender *tree, basis *b, double *table, int count, form *symbol,
                           double *direction) {
    int nu = tree->nu;
    double longest = 0;
    for (int j = 0; j < count; j++) {
        double length = inner_product(table + j * nu, table + j * nu, nu);
        if (tree->monomials[j].degree >= BEYOND_FORMS && length > longest) {
            longest = length;
            memcpy(direction, table + j * nu, nu * sizeof(double));
        }
    }
    if (!(longest > UNDERFLOW_PAD))
        return false;
    double total = 0;
    double by_axis[MOST_AXES] = {0};
    for (int j = 0; j < count; j++) {
        if (tree->monomials[j].degree < BEYOND_FORMS)
            continue;
        double along = inner_product(table + j * nu, direction, nu) / longest;
        for (int i = 0; i < nu; i++)
            table[j * nu + i] -= along * direction[i];
        total += fabs(along);
        for (int a = 0; a < tree->axis_count; a++)
            by_axis[a] += (tree->monomials[j].axes >> a & 1) * fabs(along);
    }
    form_constant(b, symbol, within(padded(total, count)));
    for (int a = 0; a < tree->axis_count; a++)
        form_blame(b, symbol, tree->coordinates + a, by_axis[a]);
    form_name_error(b, symbol);
    return true;
}

/* What the expansion of the shares and its rounding may lose, for nodes of size 1. */
static double expansion_error(const blender *tree) {
    double size = 1;
    double error = 0;
    for (int a = 0; a < tree->axis_count; a++) {
        const expansion *e = tree->expansions + a;
        double lost = e->error + (e->branches + 1) * ROUNDING * e->size;
        error = padded(error * (e->size + lost) + size * lost, 8);
        size = padded(size * e->size, 1);
    }
    return error;
}

/* The shares sum to 1, so a blend leaves the nodes' range only as far as they overhang. */
static interval blend_range(const blender *tree, interval nodes) {
    double overhang = 1;
    for (int a = 0; a < tree->axis_count; a++)
        overhang = product_up(overhang, tree->expansions[a].overhang);
    double negative = product_up(sum_up(overhang, -1), 0.5);
    return iv_add(nodes, within(product_up(negative, sum_up(nodes.hi, -nodes.lo))));
}

void blend_nodes(blender *tree, basis *b, const double *nodes, form *inputs) {
    int nu = tree->nu;
    int node_count = blend_node_count(tree);
    int count;
    double *table = expand_nodes(tree, nodes, &count);
    b->work += 4.0 * node_count * nu * (tree->axis_count + nu);

    int low = 0;
    for (int j = 1; j < count; j++)
        if (tree->monomials[j].degree < BEYOND_FORMS) {
            tree->sources[low] = j;
            tree->operands[low++] = form_of(tree, tree->monomials[j]);
        }
    int shared = 0;
    double directions[MOST_ENTRIES][MOST_ENTRIES];
    for (; shared < nu; shared++) {
        if (!extract_symbol(tree, b, table, count, tree->symbols + shared, directions[shared]))
            break;
        tree->operands[low + shared] = tree->symbols + shared;
    }

    for (int i = 0; i < nu; i++) {
        interval values = exactly(nodes[i]);
        for (int j = 1; j < node_count; j++)
            values = iv_hull(values, exactly(nodes[j * nu + i]));
        double left = 0;
        for (int j = 0; j < count; j++)
            if (tree->monomials[j].degree >= BEYOND_FORMS)
                left += fabs(table[j * nu + i]);
        double extracted = 0;
        for (int j = 0; j < low; j++)
            tree->weights[j] = exactly(table[tree->sources[j] * nu + i]);
        for (int j = 0; j < shared; j++) {
            tree->weights[low + j] = exactly(directions[j][i]);
            extracted += fabs(directions[j][i]) * tree->symbols[j].range.hi;
        }
        double rounding = (shared + 1) * ROUNDING * (left + extracted);
        double error = left + rounding + expansion_error(tree) * iv_most(values);
        interval offset = iv_add(exactly(table[i]), within(padded(error, count + 2 * nu + 8)));
        form_sum(b, inputs + i,
                 (weighted_sum){low + shared, tree->operands, tree->weights, offset});
        form_restrict(b, inputs + i, blend_range(tree, values));
    }
}

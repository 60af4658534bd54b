/* The blend of a scenario tree's nodes, as forms.
 *
 * The nodes are carried over to products of the axes' pieces (spline.h). Products up to the second
 * degree are forms. The others become symbols that the inputs share, so that their errors cancel
 * in a difference of inputs. */
#ifndef UARO_BLEND_H
#define UARO_BLEND_H

#include "form.h"
#include "spline.h"

typedef struct {
    int degree;
    unsigned axes; /* a bit for each axis whose piece is not 1 */
} monomial;

typedef struct {
    int nu, axis_count;
    expansion *expansions;
    form *coordinates; /* each axis's s */
    form *products;    /* for each axis, its s times each earlier one's, and then 2 s^2 - 1 */
    form *symbols;
    double *tables[2]; /* coefficients, by monomial and input */
    monomial *monomials;
    const form **operands;
    int *sources; /* the monomial of each operand */
    interval *weights, *scratch;
} blender;

int blend_most_axes(const proof_model *model);
void blend_lay_out(blender *tree, const proof_model *model, const basis *b, storage *memory);
/* The tree branches once more, along z. Fails if that cannot be enclosed. */
bool blend_add_axis(blender *tree, basis *b, const spline_axis *axis, const form *z);
int blend_node_count(const blender *tree);
void blend_nodes(blender *tree, basis *b, const double *nodes, form *inputs);

#endif

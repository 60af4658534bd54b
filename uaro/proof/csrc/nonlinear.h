/* Functions of forms, beyond sums and products. No operand has a fault, unless it says so. */
#ifndef UARO_NONLINEAR_H
#define UARO_NONLINEAR_H

#include "elementary.h"
#include "form.h"

enum { SPARE_FORMS = 2 };

void form_smooth(basis *b, form *out, elementary f, const form *x);
void form_staircase(basis *b, form *out, operation op, const form *x);
void form_abs(basis *b, form *out, const form *x);
void form_clip(basis *b, form *out, const form *x, interval limits);
/* `spare` holds SPARE_FORMS forms to work in. */
void form_maximum(basis *b, form *out, const form *x, const form *y, form *spare);
void form_atan2(basis *b, form *out, const form *y, const form *x, form *spare);
/* x where `condition` is not zero, and otherwise y. The one that is not chosen may have a fault. */
void form_select(basis *b, form *out, const form *condition, const form *x, const form *y,
                 form *spare);

#endif

/* The support function of a set. */
#ifndef UARO_SUPPORT_H
#define UARO_SUPPORT_H

#include "sets.h"

/* The v that lies furthest along `direction`. Returns how far that is: the dual norm. */
double set_support(const convex_set *set, const double *direction, double *v);

#endif

/* Among equally good policies, the one whose next input is gentlest; see offline/tie_break.py.
 *
 * It runs before acados does. A step of acados is damped, so it leaves a harmless input where it
 * finds it, and moves one back only for a gain. Later inputs are left to their own steps: one that
 * seems harmless now may be what lets acados gain in between. */
#ifndef UARO_TIE_BREAK_H
#define UARO_TIE_BREAK_H

#include "acceptance.h"

/* The highest worst cost that is as good as that of the searcher's policy. */
double equally_good(const acceptance *a);

/* Put each entry of the first node at rest, if the policy then beats `tied` after a quick
 * search. Returns whether any moved. The pool is left evaluated. */
bool draw_toward_rest(searcher *s, const acceptance *a, rival tied);

#endif

/* acados reports "maximum iterations reached" and failed QPs on standard output, where they would
 * spoil a command's JSON. This library is loaded with deep binding, so the acados that it brings
 * along, and nothing else in the process, finds these before the C library's. */
#include "uaro.h"

UARO_API int puts(const char *text) {
    (void)text;
    return 0;
}

UARO_API int printf(const char *format, ...) {
    (void)format;
    return 0;
}

/* One call of the solver, from standard input to standard output, for running under an emulator.
 * Both processors are little-endian, and lay out ints and doubles alike. */
#include <stdio.h>
#include <stdlib.h>

#include "uaro.h"

#include "described.h"

typedef struct {
    long long bytes;
    void *data;
} array;

static array read_array(void) {
    array read;
    if (fread(&read.bytes, sizeof read.bytes, 1, stdin) != 1)
        exit(2);
    read.data = malloc(read.bytes + 1);
    if (!read.data || fread(read.data, 1, read.bytes, stdin) != (size_t)read.bytes)
        exit(2);
    return read;
}

int main(void) {
    enum { QUESTION, HISTORY, NODES, SCENARIOS, COUNT };
    array given[COUNT];
    for (int i = 0; i < COUNT; i++)
        given[i] = read_array();
    workspace *w = uaro_create(&PROBLEM, &PLAN);
    if (!w)
        return 2;
    uaro_answer answer;
    int status = uaro_solve(w, given[QUESTION].data, given[HISTORY].data, given[NODES].data,
                            given[SCENARIOS].data, &answer);
    fwrite(&status, sizeof status, 1, stdout);
    fwrite(given[NODES].data, 1, given[NODES].bytes, stdout);
    fwrite(given[SCENARIOS].data, 1, given[SCENARIOS].bytes, stdout);
    fwrite(&answer, sizeof answer, 1, stdout);
    return 0;
}

/* What the code that CasADi generates for one model provides. */
#ifndef UARO_MODEL_H
#define UARO_MODEL_H

typedef int (*generated)(const double **arguments, double **results, long long *, double *, int);

typedef struct {
    const generated *steps;         /* for each transition, (x, u, w, guess, widths) to x_next */
    const generated *step_adjoints; /* and a weight, to the gradients in x, u and w */
    generated outputs;              /* a path and the kinks' widths to the cost and constraints */
    generated outputs_adjoint;
    generated flow;      /* (x, u, w, h) to x; null without a differential equation */
    int step_operations; /* with each elementary function counted as several */
    int output_operations;
} model_functions;

extern const model_functions uaro_model;

#endif

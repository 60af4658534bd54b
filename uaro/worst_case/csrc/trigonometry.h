/* The sine and cosine of a model's C. libm's took a third of a vehicle's search. These take both
 * from one reduction, to within 3e-16. */
#ifndef UARO_TRIGONOMETRY_H
#define UARO_TRIGONOMETRY_H

typedef struct {
    double sine;
    double cosine;
} circle_point;

/* Being const, it is called once for the sine and the cosine of one angle. */
__attribute__((const)) circle_point point_on_circle(double angle);

#endif

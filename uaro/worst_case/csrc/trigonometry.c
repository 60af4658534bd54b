#include "trigonometry.h"

#include <math.h>

/* π/2 in three parts. The first two are short, so a count of quarter turns times each is exact. */
#define QUARTER_TURN_HIGH 0x1.921fb544p+0
#define QUARTER_TURN_MIDDLE 0x1.0b4611a6p-34
#define QUARTER_TURN_LOW 0x1.3198a2e037073p-69
#define LARGEST_ANGLE 1e5

/* Taylor's series within ±π/4, where the first term left out is below 5e-17. The terms are paired,
 * so that a processor works on several at once. */
static inline circle_point near_zero(double r) {
    double r2 = r * r;
    double r4 = r2 * r2;
    double r8 = r4 * r4;
    double odd = (-1.0 / 6 + r2 * (1.0 / 120)) + r4 * (-1.0 / 5040 + r2 * (1.0 / 362880)) +
                 r8 * ((-1.0 / 39916800 + r2 * (1.0 / 6227020800)) - r4 * (1.0 / 1307674368000));
    double even = (1.0 / 24 - r2 * (1.0 / 720)) + r4 * (1.0 / 40320 - r2 * (1.0 / 3628800)) +
                  r8 * ((1.0 / 479001600 - r2 * (1.0 / 87178291200)) + r4 * (1.0 / 20922789888000));
    return (circle_point){r + r * r2 * odd, 1 - (r2 / 2 - r4 * even)};
}

circle_point point_on_circle(double angle) {
    if (fabs(angle) <= M_PI_4)
        return near_zero(angle);
    if (!(fabs(angle) <= LARGEST_ANGLE))
        return (circle_point){sin(angle), cos(angle)};
    int turns = (int)(angle * M_2_PI + copysign(0.5, angle));
    circle_point p = near_zero(angle - turns * QUARTER_TURN_HIGH - turns * QUARTER_TURN_MIDDLE -
                               turns * QUARTER_TURN_LOW);
    if (turns & 1)
        p = (circle_point){p.cosine, -p.sine};
    return turns & 2 ? (circle_point){-p.sine, -p.cosine} : p;
}

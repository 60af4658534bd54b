#include "trigonometry.h"

/* π/2 in three parts. The first two are short, so a count of quarter turns times each is exact. */
#define QUARTER_TURN_HIGH 0x1.921fb544p+0
#define QUARTER_TURN_MIDDLE 0x1.0b4611a6p-34
#define QUARTER_TURN_LOW 0x1.3198a2e037073p-69
#define LARGEST_ANGLE 1e5

circle_point far_from_zero(double angle) {
    if (!(fabs(angle) <= LARGEST_ANGLE))
        return (circle_point){sin(angle), cos(angle)};
    int turns = (int)(angle * M_2_PI + copysign(0.5, angle));
    circle_point p = near_zero(angle - turns * QUARTER_TURN_HIGH - turns * QUARTER_TURN_MIDDLE -
                               turns * QUARTER_TURN_LOW);
    if (turns & 1)
        p = (circle_point){p.cosine, -p.sine};
    return turns & 2 ? (circle_point){-p.sine, -p.cosine} : p;
}

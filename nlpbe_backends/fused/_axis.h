// The sorted coordinates along one axis of a grid.
typedef struct { const double *nodes; whole count; } Axis;

// The first node that is not below `place`.
INLINE whole first_from(Axis axis, double place) {
    whole low = 0, high = axis.count;
    while (low < high) {
        const whole middle = (low + high) / 2;
        if (axis.nodes[middle] < place) low = middle + 1;
        else high = middle;
    }
    return low;
}

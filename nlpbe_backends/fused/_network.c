// A lattice of conductances, and the maps between its levels, for the type T. Fields are flat.
typedef struct { const T *ground, *links[3]; whole strides[3], size; } Network;

// Differences first: in single precision, the weak links would be lost beside the strong.
INLINE T outflow_at(const Network *a, const T *x, whole n, bool is_near_end) {
    T sum = a->ground[n] * x[n];
#pragma unroll
    for (int axis = 0; axis < 3; axis++) {
        const whole stride = a->strides[axis];
        if (!is_near_end || n + stride < a->size) sum += a->links[axis][n] * (x[n] - x[n + stride]);
        if (!is_near_end || n >= stride) sum += a->links[axis][n - stride] * (x[n] - x[n - stride]);
    }
    return sum;
}

INLINE void apply_to(T *restrict out, const Network a, const T *x, const T *rhs, const T *smoother,
                     whole first, whole last, bool is_near_end) {
    if (smoother)
        for (whole n = first; n < last; n++) out[n] = x[n] - smoother[n] * (outflow_at(&a, x, n, is_near_end) - rhs[n]);
    else if (rhs)
        for (whole n = first; n < last; n++) out[n] = outflow_at(&a, x, n, is_near_end) - rhs[n];
    else
        for (whole n = first; n < last; n++) out[n] = outflow_at(&a, x, n, is_near_end);
}

INLINE whole between(whole n, whole low, whole high) { return n < low ? low : n > high ? high : n; }

// A x, or A x - rhs, or x - smoother (A x - rhs), from the node `first` to `last`.
void network(T *restrict out, const Network *a, const T *x, const T *rhs, const T *smoother, whole first, whole last) {
    const whole low = between(a->strides[0], first, last), high = between(a->size - a->strides[0], low, last);
    apply_to(out, *a, x, rhs, smoother, first, low, 1);
    apply_to(out, *a, x, rhs, smoother, low, high, 0);
    apply_to(out, *a, x, rhs, smoother, high, last, 1);
}

// A matrix with at most two entries a row: all rows' first entries, and then their second ones.
typedef struct { const int *places; const T *weights; whole rows, columns; } Pairs;

// The planes `first` to `last` of `start` plus x, with one matrix applied along each axis.
void transfer(T *restrict out, const Pairs *m, const T *x, const T *start, whole first, whole last) {
    const Pairs mx = m[0], my = m[1], mz = m[2];
    T line[mz.columns], mapped[mz.rows];
    const T *last_lines[4] = {0};
    T last_weights[4] = {0};
    for (whole i = first; i < last; i++)
        for (whole j = 0; j < my.rows; j++) {
            bool is_as_before = 1;
            for (int corner = 0; corner < 4; corner++) {
                const whole a = i + corner / 2 * mx.rows, b = j + corner % 2 * my.rows;
                const T *from = x + (mx.places[a] * my.columns + my.places[b]) * mz.columns;
                const T weight = mx.weights[a] * my.weights[b];
                is_as_before &= from == last_lines[corner] && weight == last_weights[corner];
                last_lines[corner] = from, last_weights[corner] = weight;
            }
            if (!is_as_before) {
                for (whole k = 0; k < mz.columns; k++)
                    line[k] = (last_weights[0] * last_lines[0][k] + last_weights[1] * last_lines[1][k]) +
                              (last_weights[2] * last_lines[2][k] + last_weights[3] * last_lines[3][k]);
#pragma clang loop vectorize(disable)  // gathering is slower than single loads
                for (whole k = 0; k < mz.rows; k++)
                    mapped[k] = mz.weights[k] * line[mz.places[k]] + mz.weights[mz.rows + k] * line[mz.places[mz.rows + k]];
            }
            const whole here = (i * my.rows + j) * mz.rows;
            for (whole k = 0; k < mz.rows; k++) out[here + k] = start ? start[here + k] + mapped[k] : mapped[k];
        }
}

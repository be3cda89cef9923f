// Banded matrices along the axes of a field, for the type T. Nothing here checks a bound.
//
// A matrix is held by its diagonals: row i takes weights[d][i] of column i + d + first, and that
// weight is zero where there is no such column. A line's last vector overlaps the one before it,
// so a line must be at least a vector long.
typedef T V __attribute__((vector_size(32), aligned(sizeof(T))));
typedef struct { const T *weights; whole first, taps, rows, columns; } Band;
typedef struct { const T *couplings[3], *diagonal, *field; } Term;

#define LANES ((whole)(32 / sizeof(T)))
#define AT(pointer) (*(V *)(pointer))
#define EACH(k, n) \
    for (whole next = 0, k; k = next + LANES > (n) ? (n) - LANES : next, next < (n); next += LANES)
#define TAPS(d, n) _Pragma("unroll") for (int d = 0; d < (n); d++)

INLINE whole column(const Band *m, whole row, int d) {
    const whole c = row + d + m->first;
    return c < 0 ? 0 : c >= m->columns ? m->columns - 1 : c;
}

// One row of a matrix that acts across lines: its weights, and where their lines begin.
typedef struct { T weights[16]; whole starts[16]; } Row;

INLINE Row row_of(const Band *m, whole row, whole stride, int taps) {
    Row r;
    TAPS(d, taps) {
        r.weights[d] = m->weights[d * m->rows + row];
        r.starts[d] = column(m, row, d) * stride;
    }
    return r;
}

INLINE V across(const Row *r, const T *x, int taps) {
    V sums[2] = {{0}, {0}};
    TAPS(d, taps) sums[d % 2] += r->weights[d] * AT(x + r->starts[d]);
    return sums[0] + sums[1];
}

// Rows k and on, times a line that has zeros before and after it.
INLINE V along(const Band *m, const T *line, whole k, int taps) {
    V sums[2] = {{0}, {0}};
    TAPS(d, taps) sums[d % 2] += AT(m->weights + d * m->rows + k) * AT(line + k + d + m->first);
    return sums[0] + sums[1];
}

// Copy lines apart, into zeros. Reading a line straight after writing it would stall.
INLINE void spread(T *padded, whole pitch, const T *x, whole lines, whole length) {
    for (whole j = 0; j < lines; j++) EACH(k, length) AT(padded + j * pitch + k) = AT(x + j * length + k);
}

INLINE void banded_with(T *out, Band m, const T *x, whole inner, T *zeros, whole first, whole last, int taps) {
    const whole pitch = m.columns + 2 * MARGIN;
    for (whole i = first; i < last; i += inner > 1 ? 1 : LINES) {
        if (inner > 1) {
            const Row r = row_of(&m, i % m.rows, inner, taps);
            const T *block = x + i / m.rows * m.columns * inner;
            EACH(k, inner) AT(out + i * inner + k) = across(&r, block + k, taps);
            continue;
        }
        const whole lines = last - i < LINES ? last - i : LINES;
        spread(zeros + MARGIN, pitch, x + i * m.columns, lines, m.columns);
        for (whole j = 0; j < lines; j++)
            EACH(k, m.rows) AT(out + (i + j) * m.rows + k) = along(&m, zeros + MARGIN + j * pitch, k, taps);
    }
}

// From a field shaped (outer, columns, inner) to some lines of one shaped (outer, rows, inner).
void banded(T *out, const Band *m, const T *x, whole inner, T *zeros, whole first, whole last) {
    if (m->taps == 8) banded_with(out, *m, x, inner, zeros, first, last, 8);
    else banded_with(out, *m, x, inner, zeros, first, last, 16);
}

// One pass over the planes of x. Of the fluxes across x, only the last eight faces' are kept.
INLINE void outflow_of(T *out, const Band *bands, const Term *given, const T *start, T *zeros,
                       whole first, whole last, int count) {
    const Band dx = bands[0], dy = bands[1], dz = bands[2], tx = bands[3], ty = bands[4], tz = bands[5];
    const Term terms[2] = {given[0], given[count - 1]};
    const whole ny = dy.columns, nz = dz.columns, plane = ny * nz;
    const whole pitch = nz + 2 * MARGIN;
    T *ring = zeros, *flux_y = ring + 8 * plane, *flux_z = flux_y + plane + nz + MARGIN;
    T *lines = flux_z + ny * pitch;
    for (whole i = first, face = column(&tx, first, 0); i < last; i++) {
        for (; face <= column(&tx, i, 7); face++) {
            const Row r = row_of(&dx, face, plane, 8);
            EACH(k, plane) {
                V flux = {0};
                TAPS(t, count)
                    flux += AT(terms[t].couplings[0] + face * plane + k) * across(&r, terms[t].field + k, 8);
                AT(ring + face % 8 * plane + k) = flux;
            }
        }
        TAPS(t, count) spread(lines + t * ny * pitch, pitch, terms[t].field + i * plane, ny, nz);
        for (whole j = 0; j <= ny; j++) {
            const Row r = row_of(&dy, j, nz, 8);
            const whole here = (i * (ny + 1) + j) * nz;
            EACH(k, nz) {
                V flux = {0};
                TAPS(t, count)
                    flux += AT(terms[t].couplings[1] + here + k) * across(&r, terms[t].field + i * plane + k, 8);
                AT(flux_y + j * nz + k) = flux;
            }
        }
        for (whole j = 0; j < ny; j++) EACH(k, nz + 1) {
            V flux = {0};
            TAPS(t, count)
                flux += AT(terms[t].couplings[2] + (i * ny + j) * (nz + 1) + k) *
                        along(&dz, lines + (t * ny + j) * pitch, k, 8);
            AT(flux_z + j * pitch + k) = flux;
        }
        Row rx = row_of(&tx, i, 1, 8);
        TAPS(d, 8) rx.starts[d] = rx.starts[d] % 8 * plane;
        for (whole j = 0; j < ny; j++) {
            const Row ry = row_of(&ty, j, nz, 8);
            EACH(k, nz) {
                const whole here = i * plane + j * nz + k;
                V charge = across(&rx, ring + j * nz + k, 8) + across(&ry, flux_y + k, 8) +
                           along(&tz, flux_z + j * pitch, k, 8);
                TAPS(t, count)
                    if (terms[t].diagonal) charge += AT(terms[t].diagonal + here) * AT(terms[t].field + here);
                AT(out + here) = start ? charge + AT(start + here) : charge;
            }
        }
    }
}

// The planes `first` to `last` of start + sum D^T (couplings D field) + diagonal field.
// The bands are the three D, then the D^T.
void outflow(T *out, const Band *bands, const Term *terms, whole count, const T *start, T *zeros,
             whole first, whole last) {
    if (count == 1) outflow_of(out, bands, terms, start, zeros, first, last, 1);
    else outflow_of(out, bands, terms, start, zeros, first, last, 2);
}

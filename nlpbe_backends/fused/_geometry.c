// Searches among spheres that are sorted into cells, and other work on a molecular surface.
// A sphere is x, y, z and its radius. The cells of one column along z follow each other.
typedef struct { const double *spheres, *corner, *density; const whole *starts; whole shape[3]; } Cells;

// The cell along one axis, or the nearest if the place is beyond them all.
INLINE whole cell_at(const Cells *c, int axis, double place) {
    const double cell = (place - c->corner[axis]) * c->density[axis];
    return cell >= c->shape[axis] ? c->shape[axis] - 1 : cell > 0 ? (whole)cell : 0;
}

// `n` runs over all spheres whose centres are within `reach` of `p`, and over some more.
#define EACH_NEAR(n, c, p, reach)                                                                     \
    for (whole i_ = cell_at(c, 0, p[0] - reach), x_ = cell_at(c, 0, p[0] + reach),                    \
               j0_ = cell_at(c, 1, p[1] - reach), y_ = cell_at(c, 1, p[1] + reach),                   \
               k0_ = cell_at(c, 2, p[2] - reach), z_ = cell_at(c, 2, p[2] + reach); i_ <= x_; i_++)   \
        for (whole j_ = j0_; j_ <= y_; j_++)                                                          \
            for (whole column_ = (i_ * c->shape[1] + j_) * c->shape[2], n = c->starts[column_ + k0_], \
                       end_ = c->starts[column_ + z_ + 1]; n < end_; n++)

INLINE double dot(const double *a, const double *b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

INLINE double apart_squared(const double *a, const double *b) {
    const double offset[3] = {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
    return dot(offset, offset);
}

// For each point, the sphere with the lowest |x - c|^2 - r^2, or else |x - c| - r, if that is below
// `limit`; otherwise -1. No such sphere has its centre beyond `reach`.
void lowest(whole *found, const Cells *c, const double *points, whole by_power, double limit,
            double reach, whole first, whole last) {
    for (whole point = first; point < last; point++) {
        const double *p = points + 3 * point;
        double least = limit;
        whole best = -1;
        EACH_NEAR(n, c, p, reach) {
            const double *s = c->spheres + 4 * n, square = apart_squared(p, s);
            const double value = by_power ? square - s[3] * s[3] : sqrt(square) - s[3];
            best = value < least ? n : best;
            least = value < least ? value : least;
        }
        found[point] = best;
    }
}

// Another sphere, as seen from one: beyond the plane x . offset = level, it has the lower power.
typedef struct { double offset[3], level, height; whole index; } Plane;
// A polygon's corner, and the sphere that made the edge which starts there.
typedef struct { double u, v; whole sphere; } Corner;

// What is left of a convex polygon where a u + b v <= level.
INLINE int clipped(Corner *out, const Corner *in, int count, double a, double b, double level, whole sphere) {
    int left = 0;
    for (int k = 0; k < count && left < CORNERS - 2; k++) {
        const Corner p = in[k], q = in[k + 1 < count ? k + 1 : 0];
        const double from = a * p.u + b * p.v - level, to = a * q.u + b * q.v - level;
        if (from <= 0) out[left++] = p;
        if ((from <= 0) == (to <= 0)) continue;
        const double t = from / (from - to);
        out[left++] = (Corner){p.u + t * (q.u - p.u), p.v + t * (q.v - p.v), from <= 0 ? sphere : p.sphere};
    }
    return left;
}

// The first few planes, side by side.
enum { FEW = 16 };
typedef struct { double x[FEW], y[FEW], z[FEW], level[FEW], square[FEW]; } FirstPlanes;

// Whether one of them clearly cuts off the whole circle of `own`, which is so for most.
INLINE bool is_covered(const FirstPlanes *p, const Plane *own, double radius) {
    const double *c = own->offset, inverse = 1 / dot(c, c), square = radius * radius - own->height * own->height;
    whole covering = 0;
    for (int k = 0; k < FEW; k++) {
        const double along = p->x[k] * c[0] + p->y[k] * c[1] + p->z[k] * c[2];
        const double level = p->level[k] - own->level * inverse * along;
        covering += (level < -1e-6 * radius * radius) & (level * level > square * (p->square[k] - along * along * inverse));
    }
    return covering;
}

// The face that a sphere shares with `planes[own]` in the power diagram, around their circle.
// It has no corners if the circle misses it.
INLINE int face_of(Corner *face, const Plane *planes, int count, int own, double radius, whole none) {
    const double *c = planes[own].offset, h = planes[own].height, square = radius * radius - h * h;
    if (!(square > 0)) return 0;
    const double size = sqrt(square), scale = 1 / sqrt(dot(c, c));
    const double n[3] = {c[0] * scale, c[1] * scale, c[2] * scale};
    const double sign = copysign(1, n[2]), a = -1 / (sign + n[2]), b = n[0] * n[1] * a;
    const double east[3] = {1 + sign * n[0] * n[0] * a, sign * b, -sign * n[0]};
    const double north[3] = {b, sign + n[1] * n[1] * a, -n[1]}, edge = 1.01 * size;
    Corner spare[CORNERS], *now = face, *next = spare;
    int corners = 4;
    for (int k = 0; k < 4; k++) now[k] = (Corner){k % 3 ? edge : -edge, k < 2 ? -edge : edge, none};
    for (int k = 0; k < count; k++) {
        const double *offset = planes[k].offset, level = planes[k].level - h * dot(n, offset);
        const double along_east = dot(east, offset), along_north = dot(north, offset);
        if (k == own) continue;
        if (level * level >= square * (along_east * along_east + along_north * along_north)) {
            // Three spheres may share one circle, which rounding must not hide.
            if (level < -1e-10 * radius * radius) return 0;
            continue;
        }
        bool is_cut = 0;
        for (int m = 0; m < corners; m++) is_cut |= along_east * now[m].u + along_north * now[m].v > level;
        if (!is_cut) continue;
        corners = clipped(next, now, corners, along_east, along_north, level, planes[k].index);
        if (corners >= CORNERS - 2) return -1;
        Corner *last = now;
        now = next, next = last;
        bool reaches_circle = 0;
        for (int m = 0; m < corners; m++) reaches_circle |= now[m].u * now[m].u + now[m].v * now[m].v >= square;
        if (!reaches_circle) return 0;
    }
    for (int m = 0; m < corners; m++) face[m] = now[m];
    return corners;
}

// Rows of two spheres whose circle is exposed, and a third that cuts it, or `none`. Returns their
// number, or -1 if they exceed the `room`, or a sphere has too many neighbours.
whole neighbours(whole *rows, whole room, const Cells *c, double largest, whole none, whole first, whole last) {
    whole filled = 0;
    for (whole own = first; own < last; own++) {
        const double *s = c->spheres + 4 * own, reach = s[3] + largest;
        Plane planes[NEIGHBOURS];
        whole overlapping[NEIGHBOURS];
        int count = 0, near = 0;
        EACH_NEAR(n, c, s, reach) {
            const double *other = c->spheres + 4 * n, touching = s[3] + other[3];
            overlapping[count] = n;
            count += (n != own) & (apart_squared(s, other) < touching * touching);
            if (count == NEIGHBOURS) return -1;
        }
        for (int k = 0; k < count; k++) {
            const whole n = overlapping[k];
            const double *other = c->spheres + 4 * n, square = apart_squared(s, other);
            const double level = (square + s[3] * s[3] - other[3] * other[3]) / 2;
            const Plane plane = {{other[0] - s[0], other[1] - s[1], other[2] - s[2]}, level, level / sqrt(square), n};
            // The nearest planes come first, since they leave most faces empty.
            planes[k] = plane;
            if (plane.height > 0.45 * s[3]) continue;
            planes[k] = planes[near];
            int place = near++;
            for (; place && planes[place - 1].height > plane.height; place--) planes[place] = planes[place - 1];
            planes[place] = plane;
        }
        FirstPlanes few = {0};
        for (int k = 0; k < count && k < FEW; k++) {
            const double *offset = planes[k].offset;
            few.x[k] = offset[0], few.y[k] = offset[1], few.z[k] = offset[2];
            few.level[k] = planes[k].level, few.square[k] = dot(offset, offset);
        }
        for (int k = 0; k < count; k++) {
            if (planes[k].index < own || is_covered(&few, planes + k, s[3])) continue;
            Corner face[CORNERS];
            const int corners = face_of(face, planes, count, k, s[3], none);
            if (corners < 0 || filled + corners > room) return -1;
            for (int m = 0; m < corners; m++, filled++)
                rows[3 * filled] = own, rows[3 * filled + 1] = planes[k].index, rows[3 * filled + 2] = face[m].sphere;
        }
    }
    return filled;
}

// Lower each node's height to that above any sphere within `reach` of it, and note the sphere.
void heights(double *restrict lowest, int *restrict nearest, const Axis *axes, const double *spheres,
             whole count, double reach) {
    const Axis x = axes[0], y = axes[1], z = axes[2];
    for (int sphere = 0; sphere < count; sphere++) {
        const double *s = spheres + 4 * sphere, middle = s[2], radius = s[3], outer = radius + reach;
        const whole last_i = first_from(x, s[0] + outer), last_j = first_from(y, s[1] + outer);
        const whole first_j = first_from(y, s[1] - outer);
        const whole first_k = first_from(z, middle - outer), last_k = first_from(z, middle + outer);
        for (whole i = first_from(x, s[0] - outer); i < last_i; i++)
            for (whole j = first_j; j < last_j; j++) {
                const double dx = x.nodes[i] - s[0], dy = y.nodes[j] - s[1], across = dx * dx + dy * dy;
                const whole line = (i * y.count + j) * z.count;
                if (across >= outer * outer) continue;
#pragma clang loop vectorize_width(4) interleave_count(1)
                for (whole k = first_k; k < last_k; k++) {
                    const double dz = z.nodes[k] - middle, height = sqrt(across + dz * dz) - radius;
                    nearest[line + k] = height < lowest[line + k] ? sphere : nearest[line + k];
                    lowest[line + k] = height < lowest[line + k] ? height : lowest[line + k];
                }
            }
    }
}

// Add the potential of `sources`, as x, y, z and a charge, to that at `count` points, given by axis.
void coulomb(double *restrict potential, const double *restrict points, whole count,
             const double *restrict sources, whole charges) {
    for (whole from = 0; from < count; from += 512) {
        const whole to = from + 512 < count ? from + 512 : count;
        for (const double *s = sources; s < sources + 4 * charges; s += 4)
#pragma clang loop vectorize_width(8) interleave_count(1)
            for (whole n = from; n < to; n++) {
                const double dx = points[n] - s[0], dy = points[count + n] - s[1], dz = points[2 * count + n] - s[2];
                potential[n] += s[3] / sqrt(dx * dx + dy * dy + dz * dz);
            }
    }
}

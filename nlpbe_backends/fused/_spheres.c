// The product of the spheres' switching functions, and its gradient. Lengths are in units of delta.

// `spheres` holds x, y, z and the radius of each. The taper ends at the depth `vacuum`, which may be
// infinite. A point whose share has fallen to `least` is left there.
void sphere_product(double *restrict product, const Axis *axes, const double *spheres, whole count,
                    double reach, double vacuum, double least) {
    const Axis x = axes[0], y = axes[1], z = axes[2];
    for (const double *s = spheres; s < spheres + 4 * count; s += 4) {
        const double middle = s[2], radius = s[3], outer = radius + reach;
        const whole last_i = first_from(x, s[0] + outer), last_j = first_from(y, s[1] + outer);
        const whole first_j = first_from(y, s[1] - outer);
        const whole first_k = first_from(z, middle - outer), last_k = first_from(z, middle + outer);
        for (whole i = first_from(x, s[0] - outer); i < last_i; i++) {
            // A plane's live points are gathered, so that the costly loop is long and has no gaps.
            whole places[BATCH], live = 0;
            double squares[BATCH];
            for (whole j = first_j; j < last_j; j++) {
                const double dx = x.nodes[i] - s[0], dy = y.nodes[j] - s[1], across = dx * dx + dy * dy;
                const whole line = (i * y.count + j) * z.count;
                for (whole k = first_k; k < last_k && across < outer * outer; k++) {
                    squares[live] = across + (z.nodes[k] - middle) * (z.nodes[k] - middle);
                    places[live] = line + k;
                    live += (squares[live] < outer * outer) & (product[line + k] > least);
                }
                if (j + 1 < last_j && live + z.count < BATCH) continue;
                for (whole n = 0; n < live; n++) {
                    const double depth = radius - sqrt(squares[n]), room = vacuum - depth;
                    const double t = room < 0 ? 0 : room > 1 ? 1 : room;
                    squares[n] = 0.5 * erfc(depth) * (t * t * t * (10 + t * (6 * t - 15)));
                }
                for (whole n = 0; n < live; n++) product[places[n]] *= squares[n];
                live = 0;
            }
        }
    }
}

// For each sphere, the sum of weights d ln (s taper) / dr: times each component of the outward
// direction, and alone. Weights below `least` in size are left out.
void sphere_slopes(double *restrict sums, const double *weights, const Axis *axes, const double *spheres,
                   double reach, double vacuum, double least, whole first, whole last) {
    const Axis x = axes[0], y = axes[1], z = axes[2];
    for (whole sphere = first; sphere < last; sphere++) {
        const double *s = spheres + 4 * sphere, middle = s[2], radius = s[3], outer = radius + reach;
        const whole last_i = first_from(x, s[0] + outer), last_j = first_from(y, s[1] + outer);
        const whole first_j = first_from(y, s[1] - outer);
        const whole first_k = first_from(z, middle - outer), last_k = first_from(z, middle + outer);
        for (whole i = first_from(x, s[0] - outer); i < last_i; i++) {
            const double dx = x.nodes[i] - s[0];
            double ys[BATCH], zs[BATCH], values[BATCH], inverses[BATCH];
            whole live = 0;
            for (whole j = first_j; j < last_j; j++) {
                const double dy = y.nodes[j] - s[1], across = dx * dx + dy * dy;
                const double *line = weights + (i * y.count + j) * z.count;
                for (whole k = first_k; k < last_k && across < outer * outer; k++) {
                    const double dz = z.nodes[k] - middle;
                    ys[live] = dy, zs[live] = dz, values[live] = line[k];
                    live += (across + dz * dz < outer * outer) & !(fabs(line[k]) <= least);
                }
                if (j + 1 < last_j && live + z.count < BATCH) continue;
                for (whole n = 0; n < live; n++) {
                    const double distance = sqrt((dx * dx + 1e-30) + (ys[n] * ys[n] + zs[n] * zs[n]));
                    const double depth = radius - distance, room = vacuum - depth;
                    const double bounded = depth > DEEPEST ? DEEPEST : depth;
                    const double t = room < 1e-30 ? 1e-30 : room > 1 ? 1 : room;
                    values[n] *= 1.1283791670955126 * exp(-bounded * bounded) / erfc(bounded) +
                                 30 * (1 - t) * (1 - t) / (t * (10 + t * (6 * t - 15)));
                    inverses[n] = 1 / distance;
                }
                double *own = sums + 4 * sphere;
                for (whole n = 0; n < live; n++) {
                    const double outward = values[n] * inverses[n];
                    own[0] += outward * dx, own[1] += outward * ys[n], own[2] += outward * zs[n];
                    own[3] += values[n];
                }
                live = 0;
            }
        }
    }
}

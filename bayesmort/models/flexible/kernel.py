"""The flexible law's log density in whitened coordinates, with its gradient, as one C function.

A position holds the law's coordinates, those of the three sizes, and then the whitened smooth and
irregular parts; see `inference.whitening`. Given the law and the sizes, the irregular part of each
row is integrated out of the Gaussian approximation, which leaves a banded system for the spline.
A position may stop after the sizes. The rest is then zero, and the density is Laplace's
approximation of the marginal one.
"""

import numpy as np

from bayesmort.compiler.density import SIGNATURE, LogDensity, Pointer
from bayesmort.compiler.native import Source, native_density
from bayesmort.compiler.vector import LANES, padded
from bayesmort.core.observations import Observations, reach_of
from bayesmort.inference.whitening import GaussianApproximation, banded_kernels
from bayesmort.models.flexible.design import Design
from bayesmort.models.law.kernel import packed
from bayesmort.models.law.table_kernels import table_kernels
from bayesmort.models.law.vector_code import ParameterMap, formulas_on

VALUE_ONLY = -1
# The parts of the density: the priors of the law and the sizes, and all the rest.
PRIOR, LIKELIHOOD = 1, 2


def flexible_density(
    design: Design,
    observations: Observations,
    maps: tuple[ParameterMap, ParameterMap],
    approximation: GaussianApproximation,
    parts: int,
) -> LogDensity:
    """`observations` are by age group, and `maps` those of the law and of the sizes.

    If the last slot of the table names an array, that receives the spline's coefficients over their
    standard deviations, the standard irregular parts, and the rows' log rates. That, or
    `VALUE_ONLY` in the slot, leaves the gradient out.
    """
    law, seen = design.law, design.seen
    offset, weight, source, basis = (part[seen] for part in design.terms)
    rows, knots = basis.shape
    first, last = np.argmax(basis != 0, axis=1), knots - np.argmax(basis[:, ::-1] != 0, axis=1)
    width = max(int((last - first).max()), 3)
    reach = np.arange(knots)[:, None] + np.arange(width)
    inverse_root = np.linalg.inv(design.smooth_root)
    precision = np.pad(inverse_root.T @ inverse_root, ((0, 0), (0, width)))
    banded_basis = np.take_along_axis(np.pad(basis, ((0, 0), (0, width))), reach[first], axis=1)

    steps = len(design.grid.start)
    grid = np.ones((2, padded(steps)))
    grid[:, :steps] = design.grid.start, design.grid.width
    law_widths = np.diff(design.edges[: design.law_rows + 1])
    _, _, counts, terms, _, totals = packed([observations])
    # The last step of the likelihood is the rest of life after the observed groups.
    cells = observations.cell[seen.start : seen.stop + 1]
    widths = np.diff(design.edges)[seen]
    by_row = [offset, weight, approximation.precision.ravel(), approximation.linear_term.ravel()]
    floats = (
        grid,
        law_widths,
        counts,
        totals,
        np.array([*by_row, np.where(np.isfinite(widths), widths, 0.0)]),
        banded_basis,
        np.take_along_axis(precision, reach, axis=1),
        np.vstack([design.smooth_variances, design.irregular_variances]),
        maps[0].shared,
        maps[1].shared,
    )
    whole = (design.step_rows, cells, terms, np.array([source, first, last - first]), reach)
    arrays = (
        *(np.ascontiguousarray(one, dtype=float) for one in floats),
        *(np.ascontiguousarray(one, dtype=np.uint32) for one in whole),
    )
    formulas = (
        maps[0].function,
        maps[1].function,
        *formulas_on(law, design.grid, reach_of(observations.spare)),
    )
    shape = (len(law.priors), steps, design.law_rows, rows, knots, width)
    of_terms = (observations.cell_count, len(observations.term), counts.shape[-1])
    flags = (law._is_density, design.is_poisson, law.overdispersion)
    addresses = (formula.address for formula in formulas)
    items = (*addresses, *shape, *of_terms, *flags, *arrays, parts, 0)
    size = len(law.priors) + 3 + knots + rows
    return native_density("flexible", _recipe, size, *items, keep=formulas)


def _recipe() -> Source:
    from numba import carray

    from bayesmort.compiler.pointers import as_pointer, call_density

    to_cells, from_cells, log_likelihood = table_kernels()
    solve, unsolve = banded_kernels()

    def flexible(
        length: int, position: Pointer, gradient_out: Pointer, value_out: Pointer, data: Pointer
    ) -> int:
        table = carray(data, (33,), np.int64)
        size, steps, law_rows, rows = table[4], table[5], table[6], table[7]
        knots, width, groups, terms, most_terms = (
            table[8],
            table[9],
            table[10],
            table[11],
            table[12],
        )
        is_density, is_poisson, is_overdispersed = table[13], table[14], table[15]
        most_steps, is_whole = (steps + LANES - 1) // LANES * LANES, length > size + 3
        grid = carray(as_pointer(table[16]), (2, most_steps), np.float64)
        law_widths = carray(as_pointer(table[17]), (law_rows,), np.float64)
        counts = carray(as_pointer(table[18]), (3, most_terms), np.float64)
        total = carray(as_pointer(table[19]), (1,), np.float64)[0]
        given = carray(as_pointer(table[20]), (5, rows), np.float64)
        offset, weight, precision, linear_term = given[0], given[1], given[2], given[3]
        basis = carray(as_pointer(table[21]), (rows, width), np.float64)
        prior = carray(as_pointer(table[22]), (knots, width), np.float64)
        variances = carray(as_pointer(table[23]), (knots + rows, 4), np.float64)
        step_rows = carray(as_pointer(table[26]), (steps,), np.uint32)
        cells = carray(as_pointer(table[27]), (rows + 1,), np.uint32)
        term_cells = carray(as_pointer(table[28]), (terms,), np.uint32)
        places = carray(as_pointer(table[29]), (3, rows), np.uint32)
        source, first, reach = places[0], places[1], places[2]
        band_rows = carray(as_pointer(table[30]), (knots, width), np.uint32)

        # One block, aligned for the vector code. Views of it cost no reference counting.
        long, wide = knots + width, max(law_rows, rows) + 2
        lengths = (
            (size + 3 + (size + 2) * (size + 1) + 20) * LANES + (2 * size + 5) * most_steps,
            10 * most_terms + 24 * wide + (3 * width + 12) * long + 2 * size + 16,
        )
        block = np.empty(sum(lengths) + LANES)
        at = np.int64(block.ctypes.data + 63) // 64 * 64
        coordinates = carray(as_pointer(at), (size + 3, LANES), np.float64)
        at += coordinates.size * 8
        mapped = carray(as_pointer(at), (size + 2, size + 1, LANES), np.float64)
        at += mapped.size * 8
        sizes = carray(as_pointer(at), (5, 4, LANES), np.float64)
        at += sizes.size * 8
        step = carray(as_pointer(at), (2, size + 1, most_steps), np.float64)
        at += step.size * 8
        by_step = carray(as_pointer(at), (3, most_steps), np.float64)
        at += by_step.size * 8
        term = carray(as_pointer(at), (10, most_terms), np.float64)
        at += term.size * 8
        row_step = carray(as_pointer(at), (2, 1, wide), np.float64)
        at += row_step.size * 8
        by_row = carray(as_pointer(at), (22, wide), np.float64)
        at += by_row.size * 8
        zeroed = carray(as_pointer(at), ((3 * width + 12) * long + 2 * size + 16,), np.float64)
        for i in range(zeroed.size):
            zeroed[i] = 0.0
        bands = carray(as_pointer(at), (3, long, width), np.float64)
        by_knot = carray(as_pointer(at + bands.size * 8), (12, long), np.float64)
        scalars = carray(
            as_pointer(at + (bands.size + by_knot.size) * 8), (2, size + 8), np.float64
        )
        law_cells, row_cells, by_row_step = by_row[0:4], by_row[4:8], by_row[8:11]
        of_law, by_law, base, sd, shrink = (
            by_row[11],
            by_row[12],
            by_row[13],
            by_row[14],
            by_row[15],
        )
        smooth, standard, log_rate, by_log_rate = by_row[16], by_row[17], by_row[18], by_row[19]
        root, by_smooth = by_row[20], by_row[21]
        band, by_band, information = bands[0], bands[1], bands[2]
        x, by_x, linear, by_linear = by_knot[0], by_knot[1], by_knot[2], by_knot[3]
        z, by_z, knot_sd, by_knot_sd = by_knot[4], by_knot[5], by_knot[6], by_knot[7]
        unscaled, scaled, by_scaled = by_knot[8], by_knot[9], by_knot[10]
        p, by_p = scalars[0, :size], scalars[1, :size]
        squares, by_squares = scalars[0, size : size + 4], scalars[1, size : size + 4]
        shared = scalars[0, size + 4 :]

        # The parameters with their priors, and the law's log rate in each of its rows.
        for k in range(size + 3):
            for lane in range(LANES):
                coordinates[k, lane] = position[k]
        call_density(table[0], LANES, coordinates.ctypes.data, table[24], mapped.ctypes.data, 0)
        call_density(
            table[1], LANES, coordinates[size].ctypes.data, table[25], sizes.ctypes.data, 0
        )
        prior_weight = table[31] & PRIOR
        value = mapped[size, 0, 0] + mapped[size + 1, 0, 0] + sizes[3, 0, 0] + sizes[4, 0, 0]
        value *= prior_weight
        if not table[32]:
            for j in range(size):
                gradient_out[j] = prior_weight * (
                    mapped[size, j + 1, 0] + mapped[size + 1, j + 1, 0]
                )
            for j in range(3):
                gradient_out[size + j] = prior_weight * (sizes[3, j + 1, 0] + sizes[4, j + 1, 0])
        if not table[31] & LIKELIHOOD:
            value_out[0] = value
            return 0 if np.isfinite(value) and block.size else 3
        for k in range(size):
            p[k] = mapped[k, 0, 0]
        for k in range(3):
            squares[k] = sizes[k, 0, 0] ** 2
        squares[3] = 1.0
        call_density(table[2], most_steps, grid.ctypes.data, p.ctypes.data, step.ctypes.data, 0)
        to_cells(step, grid[1], step_rows, is_density, by_step, law_cells)
        later = 0.0
        for back in range(law_rows):
            r = law_rows - 1 - back
            if is_poisson:
                of_law[r] = np.log(law_cells[0, r] / law_cells[1, r])
            else:
                later += law_cells[0, r + 1]
                law_cells[1, r] = later
                of_law[r] = np.log(np.log1p(law_cells[0, r] / later) / law_widths[r])
            by_law[r] = 0.0

        # The Gaussian approximation, without the irregular parts.
        damping = 1.0 / (1.0 + p[size - 1]) if is_overdispersed else 1.0
        for j in range(knots + rows):
            variance = 0.0
            for k in range(4):
                variance += variances[j, k] * squares[k]
            if j < knots:
                knot_sd[j] = np.sqrt(variance)
            else:
                sd[j - knots] = np.sqrt(variance)
        for i in range(rows):
            base[i] = offset[i] + weight[i] * of_law[source[i]]
            w, b = damping * precision[i], damping * (linear_term[i] - precision[i] * base[i])
            shrink[i] = 1.0 / (1.0 + w * sd[i] ** 2)
            for a in range(reach[i]):
                j, part = first[i] + a, shrink[i] * basis[i, a]
                unscaled[j] += b * part
                for c in range(a, reach[i]):
                    information[j, c - a] += w * part * basis[i, c]
        for j in range(knots):
            linear[j], z[j] = knot_sd[j] * unscaled[j], position[size + 3 + j] if is_whole else 0.0
            for c in range(width):
                band[j, c] = prior[j, c] + knot_sd[j] * knot_sd[j + c] * information[j, c]
        value += solve(band, band_rows, linear, z, x, knots)
        for j in range(knots):
            scaled[j] = knot_sd[j] * x[j]
            for c in range(3):
                half = prior[j, c] if c else 0.5 * prior[j, c]
                value -= half * x[j] * x[j + c]
                by_x[j] -= half * x[j + c]
                by_x[j + c] -= half * x[j]

        # Each row's irregular part, its log rate, and the likelihood.
        jacobian, start = 1.0, size + 3 + knots
        for i in range(rows):
            smooth[i], root[i] = 0.0, np.sqrt(shrink[i])
            for a in range(reach[i]):
                smooth[i] += basis[i, a] * scaled[first[i] + a]
            score = damping * (linear_term[i] - precision[i] * (base[i] + smooth[i]))
            standard[i] = sd[i] * shrink[i] * score
            standard[i] += root[i] * position[start + i] if is_whole else 0.0
            log_rate[i] = base[i] + smooth[i] + sd[i] * standard[i]
            value, jacobian = value - 0.5 * standard[i] ** 2, jacobian * root[i]
            if jacobian < 1e-200:
                value, jacobian = value + np.log(jacobian), 1.0
            by_log_rate[i] = np.exp(log_rate[i])
        value += np.log(jacobian)
        if is_poisson:
            for i in range(rows):
                row_cells[0, cells[i]], row_cells[1, cells[i]] = by_log_rate[i], 1.0
                row_cells[2, cells[i]] = 0.0
        else:
            for i in range(rows + 1):
                hazard = given[4, i] * by_log_rate[i] if i < rows else 0.0
                dying = -np.expm1(-hazard) if i < rows and given[4, i] else 1.0
                row_step[0, 0, i], row_step[1, 0, i] = dying, 0.0
                by_log_rate[i] = hazard * (1.0 - dying)
            to_cells(row_step, given[4], cells, 0, by_row_step, row_cells)
        shared[1] = p[size - 1]
        value += log_likelihood(
            table[3], is_poisson, counts, term_cells, groups, total, row_cells, term, shared
        )
        value_out[0], by_p[size - 1] = value, shared[1]
        if table[32] == VALUE_ONLY:
            return 0 if np.isfinite(value) and block.size else 3
        if table[32]:
            out = carray(as_pointer(table[32]), (knots + 2 * rows,), np.float64)
            for j in range(knots):
                out[j] = x[j]
            for i in range(rows):
                out[knots + i], out[knots + rows + i] = standard[i], log_rate[i]
            return 0 if block.size else 3

        # The same steps backwards, for the gradient.
        if not is_poisson:
            from_cells(row_step, given[4], cells, 0, by_row_step, row_cells, by_p)
        for i in range(rows):
            by_log_rate[i] *= row_cells[2, cells[i]] if is_poisson else by_row_step[1, i]
            by_standard = sd[i] * by_log_rate[i] - standard[i]
            by_smooth[i] = by_log_rate[i] - by_standard * sd[i] * shrink[i] * damping * precision[i]
            for a in range(reach[i]):
                by_scaled[first[i] + a] += basis[i, a] * by_smooth[i]
        for j in range(knots):
            by_x[j] += knot_sd[j] * by_scaled[j]
        unsolve(bands, band_rows, by_knot, z, by_z, knots)
        for j in range(knots):
            by_knot_sd[j] += x[j] * by_scaled[j] + unscaled[j] * by_linear[j]
            by_linear[j] *= knot_sd[j]
            for c in range(width):
                by_knot_sd[j] += by_band[j, c] * information[j, c] * knot_sd[j + c]
                by_knot_sd[j + c] += by_band[j, c] * information[j, c] * knot_sd[j]
                by_band[j, c] *= knot_sd[j] * knot_sd[j + c]
            for k in range(3):
                by_squares[k] += 0.5 * by_knot_sd[j] / knot_sd[j] * variances[j, k]
            if is_whole:
                gradient_out[size + 3 + j] = by_z[j]
        by_damping = 0.0
        for i in range(rows):
            by_b, by_w = 0.0, 0.0
            for a in range(reach[i]):
                j = first[i] + a
                by_b += basis[i, a] * by_linear[j]
                for c in range(a, reach[i]):
                    by_w += basis[i, a] * basis[i, c] * by_band[j, c - a]
            w, b = damping * precision[i], damping * (linear_term[i] - precision[i] * base[i])
            score, by_standard = b - w * smooth[i], sd[i] * by_log_rate[i] - standard[i]
            white = position[start + i] if is_whole else 0.0
            by_shrink = b * by_b + w * by_w + 0.5 / shrink[i]
            by_shrink += by_standard * (sd[i] * score + 0.5 * white / root[i])
            by_product = -by_shrink * shrink[i] ** 2  # Of w and the variance.
            by_sd = by_log_rate[i] * standard[i] + by_standard * shrink[i] * score
            for k in range(3):
                by_squares[k] += (0.5 * by_sd / sd[i] + by_product * w) * variances[knots + i, k]
            by_damping += shrink[i] * (b * by_b + w * by_w + by_standard * sd[i] * score)
            by_damping += by_product * w * sd[i] ** 2
            by_law[source[i]] += weight[i] * (by_smooth[i] - w * shrink[i] * by_b)
            if is_whole:
                gradient_out[start + i] = by_standard * root[i]
        if is_overdispersed:
            by_p[size - 1] -= by_damping * damping
        by_later = 0.0
        for r in range(law_rows):
            deaths, second = law_cells[0, r], law_cells[1, r]
            if is_poisson:
                law_cells[2, r], law_cells[3, r] = by_law[r] / deaths, -by_law[r] / second
            else:
                by_deaths = by_law[r] / (law_widths[r] * np.exp(of_law[r]) * (deaths + second))
                law_cells[2, r] = by_deaths + by_later
                by_later -= by_deaths * deaths / second
        law_cells[2, law_rows] = by_later
        from_cells(step, grid[1], step_rows, is_density, by_step, law_cells, by_p)

        for j in range(size):
            for k in range(size):
                gradient_out[j] += by_p[k] * mapped[k, j + 1, 0]
            value += gradient_out[j]
        for j in range(3):
            gradient_out[size + j] += 2 * by_squares[j] * sizes[j, 0, 0] * sizes[j, j + 1, 0]
            value += gradient_out[size + j]
        return 0 if np.isfinite(value) and block.size else 3  # Keeps the block alive until here.

    return flexible, SIGNATURE, None

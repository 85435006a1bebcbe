"""The default's p-values, as docs/real-neurons.md states them, one pair at a time in plain NumPy.

It takes sorted trains in bins, on a continuous clock, and tests all pairs. It shares only the
thresholds and the table of shapes with the package.
"""

from itertools import permutations
from types import SimpleNamespace

import numpy as np
from scipy import linalg, special, stats

from hawkesdask.estimators.correlogram.thresholds import THRESHOLDS as T

K = np.arange(-40, 41)
SPAN = 1.0 * (abs(K[:, None] - K) <= T.company_span // 2)


def bell(width, lags=K):
    return np.exp(-((lags / width) ** 2) / 2)


def waves(length, places=K):
    return bell(length, places[:, None] - places)


def excess(curve):
    return curve - curve[abs(K) > 26].mean()


def convolve(first, second):
    return np.convolve(first, second, "same")


def power(curve):
    return abs(np.fft.fft(curve, 128)) ** 2


NARROW = np.eye(81) - waves(T.broad) / waves(T.broad).sum(axis=0)


def kinds():
    """Each kind's covariance and peak, and how many kinds are smooth."""
    sizes, none, free = T.size_ratio ** np.arange(4), 0 * K, T.levels[-1] ** 2
    smooth = [(level**2 + 0 * SPAN, none) for level in T.levels]
    for length in T.smooth_lengths:
        smooth += [(free + size**2 * waves(length), none) for size in T.smooth_size * sizes]
    sharp = []
    for period in T.ripple_periods:
        reach, ringing = T.ripple_cycles * period, np.cos(2 * np.pi * (K[:, None] - K) / period)
        sharp.append(
            (np.outer(*[bell(reach)] * 2) * ringing * waves(2 * reach), none, T.ripple_size)
        )
    for w in T.peak_widths:
        off = T.peak_departure**2 * waves(0.7 * w, abs(K)) + T.peak_lean**2 * waves(w)
        whole = np.outer(bell(w), bell(w)) + np.outer(*[bell(2 * w + 0.3)] * 2) * off
        sharp.append((whole / w, bell(w) / np.sqrt(w), T.peak_size))
    bases = T.near_level**2, free + T.hump_size**2 * waves(T.hump_length)
    sized = [(c, u, least * size) for c, u, least in sharp for size in sizes[:3]]
    return smooth + [(b + s**2 * c, s * u) for c, u, s in sized for b in bases], len(smooth)


KINDS, N_SMOOTH = kinds()
EVERY = np.array([np.linalg.inv(c + np.eye(81)) for c, _ in KINDS])
SMOOTH = np.array([np.linalg.inv(c + np.diag(1 + 1e6 * (K == 0))) for c, _ in KINDS[:N_SMOOTH]])
PEAKS = np.array([u for _, u in KINDS])


def tail(score, gaussian, second, third, root):
    """The z-score of a Poisson count with the score's three cumulants, by r*."""
    jump = third / (gaussian + second)
    if jump * root < 1e-3:
        return score / np.sqrt(gaussian + second)
    mean = (gaussian + second) / jump**2
    count = max(mean + score / jump, min(0.2, mean))
    if count == 0.2 and mean > 3:
        return -np.sqrt(2 * mean + np.log(4) - np.log(2 * np.pi * (2 * mean + np.log(4))))
    r = np.sign(score) * np.sqrt(2 * max(count * np.log(count / mean) - count + mean, 0))
    return r if abs(r) < 1 else r + np.log(2 * count**0.5 * (count - mean) / (count + mean) / r) / r


class Twin:
    def __init__(self, trains, intervals, templates):
        self.t, self.intervals = templates, intervals
        self.homes = [np.searchsorted(intervals[:, 0], each, "right") - 1 for each in trains]
        self.trains, lengths = trains, np.diff(intervals)[:, 0]
        self.exposure = np.maximum(lengths - abs(K)[:, None], 0).sum(axis=1) / lengths.sum()
        skipped = intervals[:, 0] - lengths.cumsum() + lengths
        self.periods = [
            np.histogram(each - skipped[homes], 32, (0, lengths.sum()))[0]
            for each, homes in zip(trains, self.homes, strict=True)
        ]
        self.lags = {}  # by pair: the target's event and the bin of each coincidence
        for a, b in np.ndindex(len(trains), len(trains)):
            bins = np.rint(trains[b][:, None] - trains[a]) + 40
            is_near = (abs(bins - 40) <= 40) & (self.homes[b][:, None] == self.homes[a])
            self.lags[a, b] = np.nonzero(is_near)[0], bins[is_near].astype(int)
        self.own = [
            excess((self.counts(a, a) / len(each) - (K == 0)) / self.exposure)
            for a, each in enumerate(trains)
        ]
        self.filters = {False: templates.units @ EVERY, True: templates.units @ SMOOTH}

    def counts(self, a, b, marked=None):
        events, bins = self.lags[a, b]
        return 1.0 * np.bincount(
            bins if marked is None else bins[np.isin(events, marked)], None, 81
        )

    def filled(self, counts):
        return counts + counts.sum() / self.exposure.sum() * (1 - self.exposure)

    def row(self, counts, chance, partial):
        m = max(counts.mean(), T.least_level)
        return SimpleNamespace(n=counts, chance=chance, partial=partial, m=m)

    def gains(self, scores, information):
        return scores**2 / 2 / information - np.log(information) / 2

    def sides(self, row):
        """The smooth background, and the likeliest effect on each side of lag zero."""
        t, y = self.t, (row.partial - row.chance) / np.sqrt(row.m)
        units = np.array([t.units, t.units[:, ::-1]])
        scaling, best = max(abs(units @ (y - np.median(y))).max() / T.loudest, 1), (-np.inf,)
        for h, inverse in enumerate(SMOOTH):
            c, z = np.array([self.filters[True][h], self.filters[True][h, :, ::-1]]), y / scaling
            v, shapes = (c[0] * t.units).sum(axis=1), np.arange(len(t.units))
            gains = self.gains(c @ z, v) + np.log(self.omega[1 * (c @ z < 0), shapes])
            side, one = np.unravel_index(gains.argmax(), gains.shape)
            size, overlap = c[side, one] @ z / v[one], c[1 - side] @ units[side, one]
            s, left = c[1 - side] @ z - size * overlap, v - overlap**2 / v[one]
            more = s**2 / 2 / left - np.log(v) / 2 + np.log(self.omega[1 * (s < 0), shapes])
            two = more.argmax()
            g = np.array([gains.max(), min(more[two], gains.max())])
            a = [
                size - (g[1] > T.effect_cost) * (s / left * overlap)[two] / v[one],
                (s / left)[two],
            ]
            fit = np.log(self.pi)[h] + (np.linalg.slogdet(inverse)[1] - z @ inverse @ z) / 2
            order = [side, 1 - side]
            found = np.array([one, two])[order], np.array(a)[order], g[order]
            best = max(best, (fit + np.maximum(g, T.effect_cost).sum(), h, *found))
        _, h, shapes, sizes, gains = best
        sizes = sizes * scaling * np.sqrt(row.m) / t.lengths[shapes]
        effects, windows, cores = (
            np.array([each[shapes[0]], each[shapes[1], ::-1]])
            for each in (t.tested, t.windows, t.cores)
        )
        effects = effects * (sizes * (gains > T.effect_cost))[:, None]
        rest = row.partial - effects.sum(axis=0)
        under = rest - SMOOTH[h] @ (rest - row.chance)
        under[40] = (under[39] + under[41]) / 2
        v = (T.misfit * abs(effects).max(axis=1, keepdims=True)) ** 2
        joined = effects.sum(axis=1).prod() > 0 and not self.parted(row, under, cores, sizes[0])
        misfits = v / (v + row.m) * windows * (rest - under) * (not joined)
        effects = (effects + misfits) * (not joined)
        loud = misfits[0] * (1 - scaling**-2)
        found = {
            "kind": h,
            "shape": shapes[0],
            "size": sizes[0],
            "gain": gains[0],
            "misfit": misfits[0],
        }
        return SimpleNamespace(**found, under=under, effects=effects, joined=joined, loud=loud)

    def parted(self, row, under, cores, size):
        gap, over = abs(K)[cores.any(axis=0)].min(), row.partial - under
        middle = abs(K) <= max(gap - 2, 0) // 2 + (gap > 2)
        low, high = sorted([under[middle].mean(), row.partial[abs(K) > 26].mean()])
        seen = row.n[middle].mean()
        centre, high = seen - np.clip(seen, low, high), max(high, 0)
        is_parted = seen > low / 2 or high - seen < T.hole_z * np.sqrt(high / middle.sum())
        for core in cores:
            error = np.sqrt(row.n[core | middle].mean() * (1 / core.sum() + 1 / middle.sum()))
            is_parted &= np.sign(size) * (over[core].mean() - centre) > T.parting_z * error
            is_parted &= 2 * abs(centre) < abs(over[core].mean())
        return is_parted

    def test(self, row, explained, spectrum):
        """ln E = ln Σ ω / p, over the likeliest shapes."""
        t, sides, root = self.t, self.sides(row), np.sqrt(row.m)
        after = (row.partial - sides.under)[40:]
        falling = np.r_[after[0], np.convolve(after, np.ones(3) / 3, "valid"), after[-1]]
        falling[1] = min(falling[1], after[1])
        falling = np.minimum.accumulate(falling).clip(0)
        falling[0] = min(falling[1], max(sides.effects[1, 40], 0))
        reverse = sides.effects[1] - np.r_[falling[::-1], 0 * after[1:]] * (sides.effects[1] != 0)
        y, c = (row.partial - reverse - sides.loud - row.chance) / root, self.filters[False]
        doubts = T.explained_error * abs(explained @ NARROW) + T.hump_error * abs(
            excess(sides.under)
        )
        s, v, u = c @ y, (c * t.units).sum(axis=2), np.einsum("hab,hb->ha", EVERY, PEAKS)
        fits = (np.linalg.slogdet(EVERY)[1] - EVERY @ y @ y) / 2
        fits += np.log((u @ y) ** 2 + 1 - (u * PEAKS).sum(axis=1))
        w, shapes = (fits + np.log(self.pi))[:, None] + self.gains(s, v), np.arange(len(t.units))
        is_trough = 1 * (s[w.argmax(axis=0), shapes] < 0)
        ranked = np.argsort(-w.max(axis=0) - np.log(self.omega[is_trough, shapes]))
        terms = []
        for k in ranked[: T.summed_shapes]:
            unit, sign, smooth, z = t.units[k], 1 - 2 * is_trough[k], w[:N_SMOOTH, k].argmax(), []
            burst = max(spectrum @ power(unit) / power(unit).sum(), 1)
            for h, f in enumerate(c[:, k]):
                most = sign * s[smooth, k] * np.sqrt(v[h, k] / v[smooth, k])
                score = s[h, k] if h < N_SMOOTH else sign * min(sign * s[h, k], most)
                level = max(unit @ row.n / root - score, 1e-3) / unit.sum() / root
                gaussian = max(v[h, k] - f @ f, 0) + (doubts @ unit / root * v[h, k]) ** 2
                cumulants = burst * level * f @ f, burst**2 * level * (f**3).sum() / root
                z.append(sign * tail(score, gaussian, *cumulants, root))
            log_p = special.logsumexp(special.log_softmax(w[:, k]) + stats.norm.logsf(z))
            terms.append(np.log(self.omega[is_trough[k], k]) - log_p)
        at = w[:, ranked[0]].argmax(), ranked[0]
        z, best = s[at] / np.sqrt(v[at]), self.gains(s, v) + np.log(self.omega[1 * (s < 0), shapes])
        evidence = special.logsumexp(terms) * (not (sides.joined and z * sides.size < 0))
        by_kind = fits + np.logaddexp(0, best.max(axis=1) - T.effect_cost / 2)
        by_shape = np.where(is_trough == [[0], [1]], w.max(axis=0), -np.inf).ravel()
        learnt = {"by_kind": by_kind, "by_shape": by_shape}
        size = s[at] / v[at] * root / t.lengths[at[1]]
        return SimpleNamespace(evidence=evidence, z=z, shape=at[1], size=size, **learnt)

    def target(self, b):
        """The findings of all sources of b, given its own past and each other."""
        t, others, own = self.t, [a for a in range(len(self.trains)) if a != b], self.own
        spectra = [np.fft.fft(np.roll(np.r_[x + (K == 0), np.zeros(47)], -40)).real for x in own]
        lags, ridge = np.arange(T.history_lags), max(T.least_power - spectra[b].min(), 0)
        history, rows = np.zeros(81), {}
        gram = linalg.toeplitz(own[b][40 + lags]) + (1 + ridge) * np.eye(len(lags))
        history[41 + lags] = np.linalg.solve(gram, own[b][41 + lags])
        for a in others:
            n = self.filled(self.counts(a, b))
            chance = 32 * self.periods[a] @ self.periods[b] / np.diff(self.intervals).sum()
            rows[a] = self.row(n, chance, n - convolve(excess(n), history))
        first = {a: self.sides(rows[a]) for a in others}
        least = max(np.log(len(self.trains) / T.chance_sources), T.beyond_gain)
        promising = [a for a in others if first[a].gain + T.beyond_gain > least]
        sources = [a for a in promising if first[a].effects[0].any()]

        def carried(a, c):
            x = len(self.trains[a]) * (own[a] + (K == 0))
            x = x if a == c else excess(self.filled(self.counts(a, c)))
            fewer = min(len(self.trains[a]), len(self.trains[c]))
            x = x * (a == c or x[40] <= T.copied_share * fewer)
            return convolve(x, t.shapes[first[c].shape] + first[c].misfit / first[c].size)

        gram, sizes = np.zeros((len(sources),) * 2), np.array([first[a].size for a in sources])
        for i, a in enumerate(sources):
            f = self.filters[True][first[a].kind, first[a].shape]
            gram[i] = [f @ carried(a, c) for c in sources]
            gram[i] /= f @ t.tested[first[a].shape]
            gram[i, i] = max(gram[i, i], len(self.trains[a]) * (1 + own[a][40]) / 2)
        bound = T.most_weight * sizes / gram.diagonal()
        weights = np.linalg.solve(gram, sizes).clip(bound.clip(max=0), bound.clip(0))
        found, spectra = {}, [each * spectra[b] * power((K == 0) - history) for each in spectra]
        for a, row in rows.items():
            for c, weight in zip(sources, weights, strict=True):
                row.partial = row.partial - (a in promising and a != c) * weight * carried(a, c)
            found[a] = self.test(row, row.n - row.partial, spectra[a])
            found[a].evidence *= not (a in promising and found[a].z * first[a].size < 0)
        peaks = [a for a in others if found[a].evidence > least and found[a].z > 0]
        for a, isolated in self.isolated(b, others, {a: found[a].shape for a in peaks}).items():
            outside, f = ~t.windows[found[a].shape], NARROW.T @ t.units[found[a].shape]
            q = (isolated[outside].sum() + 1) / (rows[a].n[outside].sum() + 2)
            if f @ (q * rows[a].n - isolated) > (1 - T.isolated_part) * abs(q * f @ rows[a].n):
                chance = min(q * rows[a].chance, max(isolated.mean(), T.least_level))
                again = self.test(
                    self.row(isolated, chance, isolated), q * rows[a].n - isolated, spectra[a]
                )
                found[a].evidence = min(found[a].evidence, again.evidence * (again.z > 0))
        return {(a, b): each for a, each in found.items()}

    def isolated(self, b, others, shapes):
        """For each peak, its correlogram without the events of b that a third node joins."""
        counts = np.array([self.counts(c, b) for c in others])
        usual = np.median(counts @ SPAN / SPAN.sum(axis=0), axis=1, keepdims=True) * SPAN.sum(
            axis=0
        )
        raised, looks, isolated = counts @ SPAN - usual > T.raised_z * np.sqrt(usual + 1), {}, {}
        for a, shape in shapes.items():
            events, bins = self.lags[a, b]
            marked, third = np.unique(events[self.t.cores[shape][bins]]), np.c_[others] != a
            seen = np.array([self.counts(c, b, marked) for c in others]) * third
            due = counts * third * len(marked) / len(self.trains[b])
            due *= (seen[~raised].sum() + 1) / (due[~raised].sum() + 1)
            spread = (((seen - due) @ SPAN)[~raised] ** 2).sum() / ((due @ SPAN)[~raised].sum() + 1)
            spread = np.sqrt(max(spread, 1))
            pooled = (seen - due)[raised].sum() / np.sqrt(due[raised].sum() + 1) / spread
            looks[a] = pooled, spread, seen @ SPAN, due, len(marked)
        together = sum(each[0] for each in looks.values()) / np.sqrt(max(len(looks), 1))
        for a, (pooled, spread, seen, due, size) in looks.items():
            lags, joined = self.counts(a, b) * self.t.cores[shapes[a]], [-1]
            for i, c in enumerate(others if max(pooled, together) > T.company_z else ()):
                brought = convolve(
                    excess(self.filled(self.counts(c, a))), lags / max(lags.sum(), 1)
                )
                mean = (
                    due[i] + size * brought.clip(0) / len(self.trains[a])
                ) @ SPAN + T.least_level
                z = np.sqrt(2 * abs(special.xlogy(seen[i], seen[i] / mean) - seen[i] + mean))
                spans = (seen[i] > T.company_ratio * mean) & (z > T.company_z * spread) & raised[i]
                joined += list(self.lags[c, b][0][(spans @ SPAN > 0)[self.lags[c, b][1]]])
            isolated[a] = self.filled(self.counts(a, b) - self.counts(a, b, joined))
        return isolated

    def rows(self):
        """Each pair's finding, under priors that a first pass learns."""
        n_flat, usual = len(T.levels), self.t.usual_priors
        flat = np.r_[[0.5 / n_flat] * n_flat, [0.5 / (len(KINDS) - n_flat)] * (len(KINDS) - n_flat)]
        self.omega, self.pi = usual, flat
        rows = [each for b in range(len(self.trains)) for each in self.target(b).values()]
        is_edge = stats.false_discovery_control([pvalue(x.evidence) for x in rows]) <= T.sample_fdr
        weak = [
            x for x, edge in zip(rows, is_edge, strict=True) if not edge or abs(x.z) <= T.loudest
        ]
        self.pi = shares([x.by_kind for x in weak], flat, T.kind_rounds)
        seen = [x.by_shape * min(T.loudest / abs(x.z), 1) ** 2 for x in np.array(rows)[is_edge]]
        seen = shares(seen, usual.ravel(), T.shape_rounds).reshape(2, -1)
        self.omega = T.usual_share * usual + (1 - T.usual_share) * seen
        return {k: v for b in range(len(self.trains)) for k, v in self.target(b).items()}

    def zscores(self):
        """By pair, after the spread of the null. The bound on it uses the size that was tested."""
        rows = self.rows()
        z = np.array([np.sign(x.z) * stats.norm.isf(pvalue(x.evidence) / 2) for x in rows.values()])
        paths = np.array([x.z * x.size / len(self.trains[a]) for (a, _), x in rows.items()])
        most = np.hypot(1, T.path_gain * np.median(paths[z > T.clear_z]))
        doubtful, spreads = z[abs(z) <= T.clear_z], []
        for sign, share in zip((1, -1), self.omega.sum(axis=1), strict=True):
            seen = np.sort(sign * doubtful)[::-1][int(T.spread_tail * len(doubtful))]
            spread = stats.norm.isf(2 * stats.norm.sf(seen) * share) / stats.norm.isf(T.spread_tail)
            spreads.append(np.clip(spread, 1, most) if seen > 0 else 1)
        z /= np.where(z > 0, *spreads) * (1 + T.spread_margin / max(len(z), T.fewest_pairs) ** 0.5)
        return dict(zip(rows, z, strict=True))


def pvalue(evidence):
    return -np.expm1(-np.exp(-np.clip(evidence, -40, 700)))


def shares(log_likelihoods, usual, rounds):
    likelihoods, found = special.softmax(np.reshape(log_likelihoods, (-1, len(usual))), 1), usual
    for _ in range(rounds):
        posteriors = likelihoods * found / (likelihoods @ found)[:, None]
        found = (posteriors.sum(axis=0) + T.usual_rows * usual) / (len(posteriors) + T.usual_rows)
    return found


def calm_intervals(trains, stop):
    """The time from 0 to `stop` without its crowded windows."""
    width = max(T.crowd_window, stop / sum(map(len, trains)))
    active = sum(np.isin(np.arange(np.ceil(stop / width)), each // width) for each in trains)

    def worth(k):
        return k.sum() ** 2 / max((k * (k - 1)).sum(), k.sum() * k.mean(), 1e-9) if len(k) else 0

    best = max(range(active.max() + 1), key=lambda most: worth(active[active <= most]))
    most = max(
        best, T.crowd_nodes, stats.poisson.isf(T.crowd_chance, active[active <= best].mean())
    )
    is_out = (active > most) * (worth(active[active <= most]) >= T.crowd_gain * worth(active))
    edges = np.diff(np.convolve(is_out, [1, 1, 1], "same") == 0, prepend=False, append=False)
    return np.minimum(np.flatnonzero(edges) * width, stop).reshape(-1, 2)


def pvalues(trains, stop, templates):
    """By (source, target): from the calm time, or from all of it if that shows a clearer trough."""
    calm = calm_intervals(trains, stop)
    kept = [each[np.searchsorted(calm.ravel(), each, "right") % 2 == 1] for each in trains]
    found = Twin(kept, calm, templates).zscores()
    whole = Twin(trains, np.array([[0, stop]]), templates).zscores() if len(calm) > 1 else found
    pairs = permutations(range(len(trains)), 2)
    return {k: 2 * stats.norm.sf(max(abs(found[k]), -whole[k])) for k in pairs}

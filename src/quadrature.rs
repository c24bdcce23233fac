//! Quadrature rules on points, segments and triangles, all computed while compiling.
//!
//! A node is given by its barycentric coordinates, and weights sum to 1.

/// The most Gauss points per direction.
pub(crate) const MAX_ORDER: usize = 20;

#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleNode {
    pub at: [f64; 3],
    pub weight: f64,
}

pub(crate) type Rule = &'static [RuleNode];

const fn node(second: f64, third: f64, weight: f64) -> RuleNode {
    RuleNode { at: [1.0 - second - third, second, third], weight }
}

pub(crate) const POINT: Rule = &[node(0.0, 0.0, 1.0)];

/// The Legendre polynomials of degrees `n` and `n - 1` at `x`.
pub(crate) const fn legendre(n: usize, x: f64) -> (f64, f64) {
    let (mut value, mut last, mut k) = (1.0, 0.0, 0);
    while k < n {
        (value, last) =
            (((2 * k + 1) as f64 * x * value - k as f64 * last) / (k + 1) as f64, value);
        k += 1;
    }
    (value, last)
}

/// The Gauss rules of 1, 2, … points, one after another. Each root is found by Newton's method,
/// with the roots before it divided out, from just below the last.
const GAUSS_NODES: [RuleNode; MAX_ORDER * (MAX_ORDER + 1) / 2] = {
    let mut nodes = [POINT[0]; MAX_ORDER * (MAX_ORDER + 1) / 2];
    let (mut first, mut n, mut i) = (0, 1, 0);
    while n <= MAX_ORDER {
        let (mut x, mut steps) =
            (if i == 0 { -0.9999 } else { 2.0 * nodes[first + i - 1].at[1] - 0.999 }, 0);
        let mut slope = 0.0;
        while steps < 14 {
            let (value, last) = legendre(n, x);
            slope = n as f64 * (last - x * value) / (1.0 - x * x);
            let (mut known, mut j) = (0.0, 0);
            while j < i {
                known += 1.0 / (x - (2.0 * nodes[first + j].at[1] - 1.0));
                j += 1;
            }
            x -= value / (slope - value * known);
            steps += 1;
        }
        nodes[first + i] = node(0.5 + 0.5 * x, 0.0, 1.0 / ((1.0 - x * x) * slope * slope));
        i += 1;
        if i == n {
            (first, n, i) = (first + n, n + 1, 0);
        }
    }
    nodes
};
static GAUSS: [RuleNode; GAUSS_NODES.len()] = GAUSS_NODES;

/// The `n`-point Gauss rule on a segment.
pub(crate) const fn gauss(n: usize) -> Rule {
    GAUSS.split_at(n * (n - 1) / 2).1.split_at(n).0
}

/// Gauss's rules for the weight 2u. With x = 2u - 1, the nodes of n points are the roots of P_n + P_(n+1)
/// but for -1, and each lies between one root of either.
const RAY_NODES: [RuleNode; (MAX_ORDER - 1) * MAX_ORDER / 2] = {
    let (mut nodes, gauss) = ([POINT[0]; (MAX_ORDER - 1) * MAX_ORDER / 2], GAUSS_NODES);
    let (mut first, mut n, mut i) = (0, 1, 0);
    while n < MAX_ORDER {
        let (mut x, mut steps) = (gauss[first + i].at[1] + gauss[first + n + i + 1].at[1] - 1.0, 0);
        while steps < 8 {
            let (next, own) = legendre(n + 1, x);
            x -= (own + next) * (1.0 - x) / ((n + 1) as f64 * (own - next));
            steps += 1;
        }
        let size = (n + 1) as f64 * legendre(n, x).0;
        nodes[first + i] = node(0.5 + 0.5 * x, 0.0, 0.5 * (1.0 - x * x) / (size * size));
        i += 1;
        if i == n {
            (first, n, i) = (first + n, n + 1, 0);
        }
    }
    nodes
};
static RAYS: [RuleNode; RAY_NODES.len()] = RAY_NODES;

/// The rule of `n` < [`MAX_ORDER`] points along a triangle's lines from a corner, with their spreading in its weights.
pub(crate) fn ray(n: usize) -> Rule {
    &RAYS[n * (n - 1) / 2..][..n]
}

/// The most points along a [`needle`]'s lines, and the most lines.
pub(crate) const NEEDLE_ORDERS: [usize; 2] = [12, 5];

/// 1 + 2 + … + n
const fn sum_to(n: usize) -> usize {
    n * (n + 1) / 2
}

const fn needle_start(along: usize, across: usize) -> usize {
    sum_to(across - 1) * sum_to(NEEDLE_ORDERS[0]) + across * sum_to(along - 1)
}

static NEEDLES: [RuleNode; needle_start(1, NEEDLE_ORDERS[1] + 1)] = {
    let mut nodes = [POINT[0]; needle_start(1, NEEDLE_ORDERS[1] + 1)];
    let (rays, gauss, mut n, mut m, mut t) = (RAY_NODES, GAUSS_NODES, 1, 1, 0);
    while m <= NEEDLE_ORDERS[1] {
        let (u, v) = (rays[sum_to(n - 1) + t / m], gauss[sum_to(m - 1) + t % m]);
        nodes[needle_start(n, m) + t] =
            node(u.at[1] * v.at[0], u.at[1] * v.at[1], u.weight * v.weight);
        t += 1;
        if t == n * m {
            (n, m, t) = if n < NEEDLE_ORDERS[0] { (n + 1, m, 0) } else { (1, m + 1, 0) };
        }
    }
    nodes
};

/// For a triangle whose first corner lies far from its short base: so many points `along` each line from there, and so many
/// lines `across` the base.
#[inline]
pub(crate) fn needle(along: usize, across: usize) -> Option<Rule> {
    (along <= NEEDLE_ORDERS[0] && across <= NEEDLE_ORDERS[1])
        .then(|| &NEEDLES[needle_start(along, across)..][..along * across])
}

const fn squares(n: usize) -> usize {
    n * (n + 1) * (2 * n + 1) / 6
}

static COLLAPSED: [RuleNode; squares(MAX_ORDER)] = {
    let (mut nodes, mut n, mut t) = ([POINT[0]; squares(MAX_ORDER)], 1, 0);
    let gauss = GAUSS_NODES;
    while n <= MAX_ORDER {
        let (u, v) = (gauss[n * (n - 1) / 2 + t / n], gauss[n * (n - 1) / 2 + t % n]);
        nodes[squares(n - 1) + t] =
            node(u.at[1] * v.at[0], u.at[1] * v.at[1], 2.0 * u.at[1] * u.weight * v.weight);
        t += 1;
        if t == n * n {
            (n, t) = (n + 1, 0);
        }
    }
    nodes
};

/// The tensor Gauss rule of `n`² points, collapsed onto a triangle; its degree is 2n - 2.
pub(crate) const fn collapsed(n: usize) -> Rule {
    COLLAPSED.split_at(squares(n - 1)).1.split_at(n * n).0
}

/// The tensor Gauss rule with `n` points per direction on a simplex of `corners` corners.
pub(crate) fn tensor(corners: usize, n: usize) -> Rule {
    match corners {
        1 => POINT,
        2 => gauss(n),
        _ => collapsed(n),
    }
}

/// A symmetric rule from its orbits `[weight, a, b]`: the centroid if a = b = 1/3, three points if
/// a = b, and otherwise six.
const fn symmetric<const N: usize>(orbits: &[[f64; 3]]) -> [RuleNode; N] {
    let (mut nodes, mut count, mut k) = ([POINT[0]; N], 0, 0);
    while k < 6 * orbits.len() {
        let [weight, a, b] = orbits[k / 6];
        let size = if a != b {
            6
        } else if a != THIRD {
            3
        } else {
            1
        };
        let c = 1.0 - a - b;
        let (second, third) = [(a, b), (b, c), (c, a), (b, a), (c, b), (a, c)][k % 6];
        if k % 6 < size {
            nodes[count] = node(second, third, weight);
            count += 1;
        }
        k += 1;
    }
    assert!(count == N);
    nodes
}

const THIRD: f64 = 1.0 / 3.0;

/// A rule with its degree p and its error: for 1/r between typical elements the root mean square
/// of the relative error is about (slope g + offset)^-(p + 1), where g is the gap in units of
/// half the element's longest edge. The two constants were fitted to random pairs.
pub(crate) struct Rung {
    pub rule: Rule,
    pub degree: usize,
    pub slope: f64,
    pub offset: f64,
}

const fn rung(degree: usize, [slope, offset]: [f64; 2], rule: Rule) -> Rung {
    Rung { rule, degree, slope, offset }
}

pub(crate) const RUNGS: usize = 13;

pub(crate) static SEGMENTS: [Rung; RUNGS] = [
    rung(1, [2.31, 2.46], gauss(1)),
    rung(3, [2.26, 2.37], gauss(2)),
    rung(5, [2.22, 2.31], gauss(3)),
    rung(7, [2.23, 2.06], gauss(4)),
    rung(9, [2.25, 1.65], gauss(5)),
    rung(11, [2.25, 1.41], gauss(6)),
    rung(13, [2.25, 1.25], gauss(7)),
    rung(15, [2.25, 1.17], gauss(8)),
    rung(19, [2.1, 1.1], gauss(10)),
    rung(23, [1.95, 1.1], gauss(12)),
    rung(27, [1.85, 1.05], gauss(14)),
    rung(33, [1.75, 1.0], gauss(17)),
    rung(39, [1.7, 1.0], gauss(20)),
];

/// The orbits solve the moment equations, with positive weights and interior points.
#[rustfmt::skip]
pub(crate) static TRIANGLES: [Rung; RUNGS] = [
    rung(1, [3.35, 3.39], &symmetric::<1>(&[[1.0, THIRD, THIRD]])),
    rung(2, [4.73, 4.78], &symmetric::<3>(&[[THIRD, 0.5 * THIRD, 0.5 * THIRD]])),
    rung(4, [3.32, 3.72], &symmetric::<6>(&[
        [0.1099517436553219, 0.09157621350977077, 0.09157621350977077],
        [0.22338158967801144, 0.4459484909159649, 0.4459484909159649],
    ])),
    rung(5, [2.55, 2.99], &symmetric::<7>(&[
        [0.22499999999999998, THIRD, THIRD],
        [0.1259391805448271, 0.10128650732345632, 0.10128650732345632],
        [0.1323941527885062, 0.4701420641051151, 0.4701420641051151],
    ])),
    rung(6, [3.64, 2.87], &symmetric::<12>(&[
        [0.05084490637020681, 0.06308901449150224, 0.06308901449150224],
        [0.11678627572637935, 0.24928674517091037, 0.24928674517091037],
        [0.08285107561837356, 0.05314504984481692, 0.31035245103378445],
    ])),
    rung(8, [2.32, 2.62], &symmetric::<16>(&[
        [0.14431560767778717, THIRD, THIRD],
        [0.032458497623198086, 0.050547228317031, 0.050547228317031],
        [0.10321737053471822, 0.1705693077517602, 0.1705693077517602],
        [0.0950916342672846, 0.4592925882927231, 0.4592925882927231],
        [0.027230314174435, 0.00839477740995764, 0.2631128296346381],
    ])),
    rung(9, [2.67, 2.15], &symmetric::<19>(&[
        [0.09713579628279928, THIRD, THIRD],
        [0.02557767565869803, 0.044729513394452754, 0.044729513394452754],
        [0.0796477389272103, 0.1882035356190328, 0.1882035356190328],
        [0.07782754100477438, 0.4370895914929369, 0.4370895914929369],
        [0.03133470022713875, 0.4896825191987378, 0.4896825191987378],
        [0.04328353937728938, 0.03683841205473633, 0.22196298916076562],
    ])),
    rung(10, [2.77, 1.95], &symmetric::<25>(&[
        [0.07989450474123967, THIRD, THIRD],
        [0.008223818690464195, 0.023308867510000185, 0.023308867510000185],
        [0.07112380223237734, 0.42508621060209056, 0.42508621060209056],
        [0.04543059229617002, 0.14792562620953448, 0.22376697357697303],
        [0.03735985623430527, 0.029946031954170844, 0.3587401418644315],
        [0.030886656884563983, 0.035632559587503464, 0.14329537042686716],
    ])),
    rung(12, [2.9, 1.54], &symmetric::<33>(&[
        [0.006166261051559012, 0.02131735045321038, 0.02131735045321038],
        [0.03479611293070899, 0.12757614554158603, 0.12757614554158603],
        [0.0628582242178851, 0.2712103850121159, 0.2712103850121159],
        [0.04369254453803836, 0.43972439229446025, 0.43972439229446025],
        [0.025731066440455332, 0.4882173897738049, 0.4882173897738049],
        [0.02235677320230345, 0.02283833222225703, 0.28132558098993954],
        [0.04037155776638091, 0.11534349453469797, 0.2757132696855143],
        [0.017316231108658892, 0.025734050548330296, 0.11625191590759712],
    ])),
    rung(14, [2.54, 1.51], &symmetric::<42>(&[
        [0.004923403602400082, 0.01939096124870108, 0.01939096124870108],
        [0.01443369966977666, 0.06179988309087257, 0.06179988309087257],
        [0.04216258873699299, 0.17720553241254344, 0.17720553241254344],
        [0.05177410450729157, 0.27347752830883865, 0.27347752830883865],
        [0.03278835354412537, 0.41764471934045394, 0.41764471934045394],
        [0.021883581369428882, 0.4889639103621786, 0.4889639103621786],
        [0.005010228838500667, 0.0012683309328720175, 0.11897449769695687],
        [0.02466575321256368, 0.05712475740364795, 0.17226668782135557],
        [0.03857151078706067, 0.09291624935697179, 0.336861459796345],
        [0.014436308113533842, 0.014646950055654456, 0.29837288213625773],
    ])),
    rung(16, [2.48, 1.43], collapsed(9)),
    rung(20, [1.9, 1.4], collapsed(11)),
    rung(26, [1.7, 1.3], collapsed(14)),
];

#[cfg(test)]
mod tests {
    use super::*;

    fn factorial(n: usize) -> f64 {
        (1..=n).map(|k| k as f64).product()
    }

    /// The mean of a monomial in barycentric coordinates is d! i! j! / (i + j + d)!.
    fn assert_exact(rule: Rule, dimension: usize, degree: usize) {
        for (i, j) in (0..=degree).flat_map(|i| (0..=degree - i).map(move |j| (i, j))) {
            let term = |n: &RuleNode| n.weight * n.at[0].powi(i as i32) * n.at[1].powi(j as i32);
            let exact =
                factorial(dimension) * factorial(i) * factorial(j) / factorial(i + j + dimension);
            assert!(
                (rule.iter().map(term).sum::<f64>() / exact - 1.0).abs() < 2e-13,
                "{degree} {i} {j}"
            );
        }
    }

    #[test]
    fn rules_have_their_degrees() {
        for n in 1..=MAX_ORDER {
            assert_exact(gauss(n), 1, 2 * n - 1);
            assert_exact(collapsed(n), 2, 2 * n - 2);
        }
        for (along, across) in
            (1..=NEEDLE_ORDERS[0]).flat_map(|n| (1..=NEEDLE_ORDERS[1]).map(move |m| (n, m)))
        {
            let rule = needle(along, across).unwrap();
            assert_exact(rule, 2, 2 * along.min(across) - 1);
            // The distance from the base has the mean 2 d!/(d + 2)! for its power d.
            let degree = 2 * along as i32 - 1;
            let mean: f64 = rule.iter().map(|n| n.weight * n.at[0].powi(degree)).sum();
            assert!((mean * f64::from((degree + 1) * (degree + 2)) - 2.0).abs() < 1e-12);
        }
        SEGMENTS.iter().for_each(|rung| assert_exact(rung.rule, 1, rung.degree));
        TRIANGLES.iter().for_each(|rung| assert_exact(rung.rule, 2, rung.degree));
    }
}

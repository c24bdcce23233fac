//! How well the engine uses the processor.

use super::*;
use ti_h2::{Fixed, NearField, Simd};

/// The tolerance that `ti-h2 dirichlet` takes for 131,072 triangles.
const TOLERANCE: f64 = 1.74e-4;

/// A tree of one leaf, so that the build is near-field assembly alone.
pub fn simd() {
    let (mesh, mut fixed) = (Triangles::sphere(20), Fixed::new(1));
    let (problem, mut tolerance) = (single_layer(Kernel::Laplace, &mesh), Options::tolerance(1e-6));
    (fixed.max_level, tolerance.leaf_size) = (Some(0), usize::MAX);
    let paths = [Simd::Portable, Simd::Avx2, Simd::Avx512, Simd::Neon];
    for (name, mut options) in [("the paper's rules", Options::fixed(fixed)), ("1e-6", tolerance)] {
        let mut best = [f64::INFINITY; 4];
        for k in (0..20).map(|round| round % 4) {
            options.simd = paths[k];
            let build = || OwnedMatrix::new(&problem, &options, Threads::new(1).unwrap(), None);
            if let (Ok(_), seconds) = timed(build) {
                best[k] = best[k].min(seconds);
            }
        }
        for (path, seconds) in paths.iter().zip(best).filter(|pair| pair.1.is_finite()) {
            println!(
                "{name}, {path:?}: {seconds:.3} s, {:.1}x the portable path",
                best[0] / seconds
            );
        }
    }
}

/// Two separate one-thread jobs at once show how much of a second core the machine gives.
pub fn threads() {
    let mesh = Triangles::sphere(128);
    let job = |threads: usize| {
        let problem = single_layer(Kernel::Laplace, &mesh);
        let (matrix, build) = built(&problem, &Options::tolerance(TOLERANCE), threads);
        [build, product_seconds(&matrix, 1)]
    };
    let separate = || {
        let (other, own) = std::thread::scope(|scope| {
            let (other, own) = (scope.spawn(|| job(1)), job(1));
            (other.join().unwrap(), own)
        });
        [0, 1].map(|k| 0.25 * (own[k] + other[k]))
    };
    let rounds: Vec<_> = (0..7).map(|_| [job(1), job(2), separate()]).collect();
    for (k, stage) in ["build", "product"].into_iter().enumerate() {
        for (way, name) in [(1, "two threads"), (2, "two separate jobs")] {
            let mut gains: Vec<f64> =
                rounds.iter().map(|round| round[0][k] / round[way][k]).collect();
            let best =
                |way: usize| rounds.iter().map(|round| round[way][k]).fold(f64::MAX, f64::min);
            gains.sort_by(f64::total_cmp);
            println!(
                "{stage}, {name}: {:.2}x best against best; by round {gains:.2?}",
                best(0) / best(way)
            );
        }
    }
}

/// Bytes per second that two threads read from far more memory than the caches hold.
fn bandwidth() -> f64 {
    let data = vec![1_u64; 1 << 27];
    let read = || {
        std::thread::scope(|scope| {
            for half in data.chunks(data.len() / 2) {
                // Four streams keep more loads in flight than one.
                let [a, b, c, d] = [0, 1, 2, 3].map(|k| &half[k << 24..][..1 << 24]);
                let words = a.iter().zip(b).zip(c).zip(d);
                scope.spawn(|| {
                    std::hint::black_box(words.fold(0, |x, (((a, b), c), d)| x ^ a ^ b ^ c ^ d))
                });
            }
        })
    };
    (0..5).map(|_| 8.0 * data.len() as f64 / timed(read).1).fold(0.0, f64::max)
}

/// `benches/peers.py roofline` adds the dgemm rate, and takes the share.
pub fn roofline() {
    let mesh = Triangles::sphere(128);
    let (problem, mut options) =
        (single_layer(Kernel::Laplace, &mesh), Options::tolerance(TOLERANCE));
    for near_field in [NearField::Stored, NearField::Recomputed] {
        options.near_field = near_field;
        let matrix = built(&problem, &options, 2).0;
        let (stats, [mut one, mut many]) = (matrix.matrix().stats(), [f64::INFINITY; 2]);
        let mut singles = [f64::INFINITY; 2];
        for _ in 0..if near_field == NearField::Stored { 5 } else { 1 } {
            one = one.min(product_seconds(&matrix, 1));
            many = many.min(product_seconds(&matrix, 16));
            singles = [(0, 1), (1, 16)].map(|(k, n)| singles[k].min(seconds_in(true, &matrix, n)));
        }
        let figures = serde_json::json!({
            "near_field": format!("{near_field:?}"),
            "bytes": stats.bytes.total,
            "flops": stats.flops,
            "seconds": one,
            "bandwidth": bandwidth(),
            "gain_of_16_vectors": one / many,
            "gains_in_single_precision": singles.map(|seconds| one / seconds),
        });
        println!("{figures}");
    }
}

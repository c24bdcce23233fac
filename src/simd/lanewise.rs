//! Operations on arrays of eight, for the portable path.

use super::LANES;

/// Like `array::from_fn`, but written out. A routine holds thousands of these, and as loops they take the compiler
/// longer than all the other paths.
macro_rules! by_lane {
    (|$i:ident| $value:expr) => { by_lane!($i, $value, 0 1 2 3 4 5 6 7) };
    ($i:ident, $value:expr, $($lane:literal)*) => { [$({ let $i: usize = $lane; $value }),*] };
}
pub(super) use by_lane;

/// Bit `i` is set where lane `i` is true.
#[inline(always)]
pub(super) fn bits(lanes: [bool; LANES]) -> u8 {
    let [a, b, c, d, e, f, g, h] = by_lane!(|i| (lanes[i] as u8) << i);
    a | b | c | d | e | f | g | h
}

//! Gauss's rule in t, for integrands of e^t and e^-t. Its nodes lie in pairs about the middle, and share an exponential.

use crate::quadrature::{Rule, gauss};
use crate::simd::Number;
use crate::simd::math::exp_m1;

/// Each node's e^t, e^-t and weight, on a panel about t = 0.
pub(crate) struct Powers<V> {
    rule: Rule,
    width: V,
    done: usize,
    last: [V; 2],
}

impl<V: Number> Powers<V> {
    #[inline(always)]
    pub fn new(points: usize, width: V) -> Self {
        Self { rule: gauss(points), width, done: 0, last: [width; 2] }
    }
}

impl<V: Number> Iterator for Powers<V> {
    type Item = [V; 3];

    #[inline(always)]
    fn next(&mut self) -> Option<[V; 3]> {
        if self.done == self.rule.len() {
            return None;
        }
        let (node, one) = (&self.rule[self.done / 2], V::splat(1.0));
        self.last = if self.done.is_multiple_of(2) {
            let power = exp_m1(self.width.times(0.5 - node.at[1])) + one;
            [power, one / power]
        } else {
            [self.last[1], self.last[0]]
        };
        self.done += 1;
        Some([self.last[0], self.last[1], self.width.times(node.weight)])
    }
}

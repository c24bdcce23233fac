//! Gauss panels over `0..1`, as long as they can be without a pole in their Bernstein ellipse.
//!
//! Toward a near pole they are [stretched](super::stretch).

use super::pole::{NOWHERE, Pole, Poles};
use super::stretch::{DEPTH, Images, Layer, Mild, Stretch, stretched_excess, stretched_room};
use crate::bem::panels::Panels;
use crate::kernel::Powers;
use crate::quadrature::{MAX_ORDER, gauss};
use crate::simd::math::{exp, ln_ratio};
use crate::simd::{Number, Single, Triple, Vector};

/// A pole counts as no farther than this as the centre of a stretch, which is then all but even.
const FARTHEST: f64 = 4.0;

/// No pole would count beyond this [`Integrand::scale`], in lengths of the line.
const LARGEST_SCALE: f64 = 1e3;

/// The integrand of a march.
#[derive(Clone, Copy)]
pub(super) struct Integrand<'a, V> {
    pub panels: &'a Panels,
    /// How often it can be integrated across a pole before that shows: 0 for a kernel, 1 for a step, 2 for a kink.
    pub order: usize,
    /// The width of what it is the potential of. From farther away it is no smoother than the kernel.
    pub width: V,
    /// If its leading term was taken off: the distance from a pole at which the rest would be as large.
    pub scale: Option<f64>,
}

/// A pole at distance r from the start, and x ahead, lies outside the ellipse whose axis is κ times the width w, if
/// w ≤ 2 (κ r - x)/(κ² - 1). Returns the greatest such w, and the pole that sets it.
#[inline(always)]
fn room<V: Vector>(poles: &Poles<V>, start: V, axis: f64) -> (V, Pole<V>) {
    let (mut least, mut nearest) = (V::splat(NOWHERE), poles[0]);
    for pole in poles {
        let own = pole.distance(start).mul_add(V::splat(axis), start - pole.place);
        nearest.place = own.if_less(least, pole.place, nearest.place);
        nearest.square = own.if_less(least, pole.square, nearest.square);
        least = least.min(own);
    }
    (least.times(2.0 / (axis * axis - 1.0)), nearest)
}

/// The major axis of the largest ellipse around `start..end` that has no pole inside.
#[inline(always)]
fn free_axis<V: Vector>(poles: &Poles<V>, start: V, end: V) -> V {
    let mut least = V::splat(NOWHERE);
    for pole in poles {
        least = least.min(pole.distance(start) + pole.distance(end));
    }
    least
}

/// The part of `0..1` that has no panels yet.
pub(super) struct Interval<'a, V> {
    integrand: Integrand<'a, V>,
    start: V,
    /// What a unit of it measures in space.
    length: V,
    /// The degree of the polynomial that multiplies the integrand.
    degree: usize,
}

/// A panel's places and weights. In lanes that are done, the weights are 0.
pub(super) type Nodes<V> = heapless::Vec<[V; 2], MAX_ORDER>;

impl<'a, V: Vector> Interval<'a, V> {
    #[inline(always)]
    pub fn new(
        integrand: Integrand<'a, V>,
        lanes: u8,
        direction: Triple<V>,
        degree: usize,
    ) -> Self {
        let length = direction.dot(direction).sqrt().max(V::splat(1e-200));
        Self { integrand, start: V::splat(1.0).keep(!lanes), length, degree }
    }

    /// Sets `nodes` to those of the next panel, and returns the lanes that have one.
    #[inline(always)]
    pub fn next(&mut self, poles: &Poles<V>, nodes: &mut Nodes<V>) -> u8 {
        let (start, one, panels) = (self.start, V::splat(1.0), self.integrand.panels);
        let open = start.less(one);
        nodes.clear();
        if open == 0 {
            return 0;
        }
        let (axes, longest) = (&panels.axes[self.degree], &panels.longest[self.degree]);
        let (step, nearest) = room(poles, start, axes[panels.most]);
        let hindered = step.less(one - start) & open;
        if hindered != 0 {
            let farthest =
                (V::splat(panels.stretched.longest) / self.length).min(V::splat(FARTHEST));
            if step.max(nearest.distance(start)).less(farthest) & hindered != 0 {
                self.stretched(poles, nearest, farthest, nodes);
                return open;
            }
        }
        let step = step.min(V::splat(longest[panels.most]) / self.length);
        self.start = (start + step.max(V::splat(1e-14))).min(one);
        let (width, free, mut points) =
            (self.start - start, free_axis(poles, start, self.start), 1);
        while points < panels.most
            && (free.less(width.times(axes[points]))
                | V::splat(longest[points]).less(width * self.length))
                & open
                != 0
        {
            points += 1;
        }
        for node in gauss(points) {
            let _ =
                nodes.push([width.mul_add(V::splat(node.at[1]), start), width.times(node.weight)]);
        }
        open
    }

    /// For a stretch about this `pole`.
    #[inline(always)]
    fn mildness(&self, pole: Pole<V>) -> Mild<V> {
        let (Integrand { panels, order, width, scale }, one) = (self.integrand, V::splat(1.0));
        if let Some(scale) = scale {
            let scale = (V::splat(scale) / self.length).min(V::splat(LARGEST_SCALE));
            return Mild::new(scale, order, &panels.stretched);
        }
        let mut scale = (width / self.length).min(one);
        if order == 1 {
            // Unless the line passes well over it, a step's flank may be all there is.
            scale = scale.min(pole.place.min(one - pole.place));
        }
        if panels.wave.decays() {
            // Without a diagonal, one decay length may be all there is.
            let layer = scale.min(one / self.length.times(panels.wave.rate));
            scale = if order == 2 { (scale * layer).sqrt() } else { layer };
        }
        Mild::new(scale, order, &panels.stretched)
    }

    /// The `nearest` pole is no farther than this.
    #[inline(always)]
    fn stretched(&mut self, poles: &Poles<V>, nearest: Pole<V>, farthest: V, nodes: &mut Nodes<V>) {
        let (start, one, panels) = (self.start, V::splat(1.0), self.integrand.panels);
        let (model, mild, mut images) = (&panels.stretched, self.mildness(nearest), Images::new());
        let nearest = Pole { square: nearest.square.max(mild.least), ..nearest };
        let stretch @ Stretch { rising, falling } = Stretch::about(nearest, start, farthest);
        stretch.images(start, poles, &mild, &mut images);
        let mut free = stretched_room(&images, model.axis).min(V::Single::splat(model.widest));
        // A decay is bounded within π/2 of the axis, and leaves a layer of its own length.
        let layer = if panels.wave.decays() {
            let depth = V::splat(DEPTH / panels.wave.rate) / self.length;
            let layer = Layer::new(stretch, depth, &mild);
            free = free.min(layer.room(model.axis));
            Some(layer)
        } else {
            None
        };
        let free = free.max(V::Single::splat(1e-2));
        // Its two distances from the pole add up to no more than twice the farthest.
        let power = exp(V::widen(free)).min((farthest + farthest - falling) / rising);
        self.start =
            (start + ((power - one) * (rising + falling / power)).max(V::splat(1e-14))).min(one);

        let (open, power) = (start.less(one), stretch.power(self.start - start));
        let width = ln_ratio(power, one, [power - one, power + one]).max(V::zero()).keep(open);
        let phase = (rising.mul_add(power, falling) * self.length).times(panels.wave.oscillation);
        let mut excess = stretched_excess(&images, width.narrow());
        if let Some(layer) = layer {
            excess = excess.min(layer.excess(width.narrow()));
        }
        let needed = model.points(width.narrow(), excess, phase.narrow(), self.degree);
        let points = (1..MAX_ORDER)
            .find(|&n| V::Single::all(n as f32).less(needed) & open == 0)
            .unwrap_or(MAX_ORDER);
        let (centre, middle) = (start - rising + falling, power.sqrt());
        let (rising, falling) = (rising * middle, falling / middle);
        for [up, down, weight] in Powers::new(points, width) {
            let (up, down) = (rising * up, falling * down);
            let _ = nodes.push([(centre + up) - down, (up + down) * weight]);
        }
    }
}

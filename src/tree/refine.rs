//! Which clusters of a level are worth splitting.
//!
//! A cluster splits if the children around it would hold more than a share of the leaf size.

use super::split::Survey;
use super::{Layer, Level, Shape};
use crate::error::Result;
use crate::linalg::{Side, Sides};
use crate::memory::Arena;
use crate::parallel::{Pieces, Team};
use crate::tuned::cost::{DISSENT, LENIENT_SPLIT, STRICT_SPLIT, USUAL_SPLIT};

/// Positions stay exact in a double down to this level of an adaptive tree.
const MAX_ADAPTIVE_LEVEL: usize = 50;

/// The decision for one level. With one tree for both sides, their entries are equal.
pub(super) struct Refinement<'s> {
    layers: &'s Sides<Layer<'s>>,
    surveys: Sides<&'s [Survey]>,
    /// Each cluster's [`Self::child_size`], if that counts.
    sizes: Sides<&'s [f64]>,
    shared: bool,
    /// The size of children above which a cluster splits.
    least: f64,
    /// Whether the level has waves, which cost each unknown more the wider its cell is.
    waves: bool,
    /// Whether it has couplings. Without them, a cluster gains nothing by following its partners down.
    coupled: bool,
}

impl<'s> Refinement<'s> {
    pub fn new<'w: 's>(
        shape: Shape,
        level: &'s Level<'s>,
        depth: usize,
        shared: bool,
        surveys: Sides<&'s [Survey]>,
        team: Team,
        arena: &mut Arena<'w>,
    ) -> Result<Self> {
        let (waves, coupled) = (shape.has_waves(&level.grid), level.separation.is_some());
        let mut all = Self {
            layers: &level.sides,
            surveys,
            sizes: Sides::both(&[]),
            shared,
            least: f64::INFINITY,
            waves,
            coupled,
        };
        match shape {
            Shape::Uniform { max_level, .. } if depth < max_level => all.least = -1.0,
            Shape::Adaptive { leaf_size, .. } if depth < MAX_ADAPTIVE_LEVEL => {
                for side in Side::distinct(shared) {
                    let pieces = Pieces::new(surveys[side].len(), 64);
                    all.sizes[side] = team.build(pieces, arena, |t| all.child_size(side, t))?;
                }
                all.least = all.share(leaf_size) * leaf_size;
            }
            _ => {}
        }
        Ok(all)
    }

    pub fn splits(&self, side: Side, t: usize) -> bool {
        self.least < 0.0 || self.sizes[side].get(t).is_some_and(|&size| size > self.least)
    }

    /// One share for both sides, so that the two trees split together.
    fn share(&self, leaf_size: f64) -> f64 {
        let mut moving = [0.0; 4];
        for side in Side::distinct(self.shared) {
            for (t, survey) in self.surveys[side].iter().enumerate() {
                let size = self.sizes[side][t] / leaf_size;
                for (sum, share) in
                    moving.iter_mut().zip([0.0, LENIENT_SPLIT, USUAL_SPLIT, STRICT_SPLIT])
                {
                    *sum += if size > share { survey.sinking().0 as f64 } else { 0.0 };
                }
            }
        }
        let [all, lenient, usual, strict] = moving;
        match usual > 0.5 * all {
            true if lenient >= (1.0 - DISSENT) * all => LENIENT_SPLIT,
            false if strict <= DISSENT * all => STRICT_SPLIT,
            _ => USUAL_SPLIT,
        }
    }

    /// The size of the children around cluster `t`. It looks at both sides, so that clusters which
    /// only graze a surface split along with the rest.
    fn child_size(&self, side: Side, t: usize) -> f64 {
        let Self { layers, surveys, .. } = self;
        // The mean size of the children that a cluster's partners would have.
        let around = |side: Side, t: usize| {
            let near = layers[side].near(t).map(|s| surveys[side.other()][s].sinking());
            let (unknowns, children) = near.fold((0, 0), |(n, c), s| (n + s.0, c + s.1));
            unknowns as f64 / children.max(1) as f64
        };
        let other = side.flipped(!self.shared);
        let largest = layers[side].near(t).max_by_key(|&s| surveys[other][s].sinking().0);
        let (theirs, ours) = (around(side, t), largest.map_or(0.0, |s| around(other, s)));
        // A crowded cluster splits even among sparse partners.
        let (unknowns, children) = surveys[side][t].sinking();
        let own =
            if theirs > 0.0 || self.waves { unknowns as f64 / children.max(1) as f64 } else { 0.0 };
        if self.waves && !self.coupled { own } else { libm::sqrt(theirs * ours).max(own / 3.0) }
    }
}

#[cfg(all(test, feature = "std"))]
mod tests {
    use crate::linalg::{Point, Sides};
    use crate::memory::{Arena, Buffer};
    use crate::parallel::{Serial, Team};
    use crate::tree::{Bounds, Level, Located, Shape, Tree};

    /// A square of m × m points, whose spacing along x grows by a factor from edge to edge.
    struct Square(usize, f64);

    impl Located for Square {
        fn len(&self) -> usize {
            self.0 * self.0
        }

        fn locate(&self, i: usize) -> (Point, Bounds) {
            let [s, t] = [i % self.0, i / self.0].map(|k| k as f64 / self.0 as f64);
            let point = Point([(self.1.powf(s) - 1.0) / (self.1 - 1.0), t, 0.0]);
            (point, Bounds::point(point))
        }
    }

    fn levels_with_leaves(spaces: &[&dyn Located]) -> usize {
        let shape = Shape::Adaptive {
            leaf_size: 32.0,
            overhang: 0.25,
            direct: 0,
            waves: None,
            separation: 1,
            stretch: 1.0,
            walls: [None; 3],
        };
        let mut buffer = Buffer::new(1 << 25).unwrap();
        let mut arena = Arena::new(buffer.memory(), "the test").unwrap();
        let tree = Tree::new(
            Sides::new(spaces[0], spaces[spaces.len() - 1]),
            spaces.len() == 1,
            shape,
            3,
            Team::new(&Serial),
            &mut arena,
        )
        .unwrap();
        let owns = |level: &&Level| {
            level.sides.iter().flat_map(|side| side.clusters).any(|c| !c.own().is_empty())
        };
        tree.levels.iter().filter(owns).count()
    }

    #[test]
    fn leaves_share_a_level_unless_the_density_varies_widely() {
        for m in [90, 128, 200] {
            assert_eq!(levels_with_leaves(&[&Square(m, 3.0)]), 1, "{m}");
            assert_eq!(levels_with_leaves(&[&Square(m, 3.0), &Square(m * 2 / 3, 3.0)]), 1, "{m}");
            assert!(levels_with_leaves(&[&Square(m, 1000.0)]) > 2, "{m}");
        }
    }
}

//! How far a kernel decays between the nearest rows and columns, and what that asks of the rules.

use super::Problem;
use super::summand::Summand;
use crate::bem::{Magnetic, Quadrature, Search};
use crate::error::{Result, ensure};
use crate::linalg::{Complex, Sides};
use crate::parallel::Team;
use crate::tuned::budget::{MOST_DECAY_CELLS, RESOLVED_DECAY};

/// Parts of elements face each other if they are at most so many decay lengths farther apart than the nearest.
const FACING: f64 = 0.5;

/// For the `images` of one term, between different spaces. Rules whose cost does not grow with the decay err by a share of a
/// diagonal entry. Here all entries may be far smaller than that: by the decay across the gap, and since only a spot of one decay
/// length on an element may see the other. The rules are tightened by as much, if rounding allows.
pub(super) fn allow_for_decay(images: &mut [Summand], problem: &Problem, team: Team) -> Result<()> {
    let first @ Summand { callbacks, geometries: Sides { rows, columns }, facts, .. } = images[0];
    let decay = callbacks.kernel.decay();
    let Quadrature::Tolerance(tolerance) = facts.tuning.quadrature else { return Ok(()) };
    if decay <= 0.0 || facts.radiates || callbacks.near.is_some() {
        return Ok(());
    }
    // On one mesh there is a diagonal, unless it is a double layer, which is zero in a plane.
    let shared = (rows.vertices, rows.elements) == (columns.vertices, columns.elements);
    let double = match first.field() {
        Some(field) => {
            shared && field.magnetic != Magnetic::None && field.electric == Complex::ZERO
        }
        None => matches!(
            [rows.takes, columns.takes],
            [[true, false], [false, true]] | [[false, true], [true, false]]
        ),
    };
    let askew = double && problem.jump == 0.0 && rows.corners.max(columns.corners) > 1;
    if shared && !askew {
        return Ok(());
    }
    let lengths = [rows.lengths(team)?[1] * decay, columns.lengths(team)?[1] * decay];
    let longest = lengths[0].max(lengths[1]);
    let gap = |search: Search| {
        let gaps = images.iter().map(|image| rows.closeness(&image.geometries.columns, search));
        decay * gaps.fold(f64::INFINITY, f64::min)
    };
    if longest <= RESOLVED_DECAY {
        // Elements in one plane do not count as meeting.
        let search = Search { enough: 1.0 / decay, starts: 1, askew };
        if askew && facts.meet && gap(search) > 1.0 {
            images.iter_mut().for_each(|image| image.facts.meet = false);
        }
        return Ok(());
    }
    let search = Search { enough: 0.25 / decay, starts: 8, askew };
    let gap = gap(search);
    let cells = lengths.map(|length| libm::pow(length.max(1.0), facts.dimension as f64 - 1.0));
    let fading = libm::exp(gap) * (1.0 + gap);
    let rounding = || {
        (f64::EPSILON * rows.cancellation().max(columns.cancellation())).max(Quadrature::TIGHTEST)
    };
    if !facts.meet && gap > 1.0 && tolerance < fading * rounding() {
        ensure!(
            cells[0] * cells[1] < MOST_DECAY_CELLS,
            Tolerance,
            "the tolerance cannot be reached: rows and columns lie {gap:.0} decay lengths apart, and an element spans {longest:.0}"
        );
    } else if gap.is_finite() {
        // Elements that touch at an edge see each other along it.
        let mut spot = if shared && gap <= 0.25 { 1.0 } else { fading * cells[0].min(cells[1]) };
        if spot > 1.0 && rows.corners.min(columns.corners) > 1 {
            // Elements that lie over each other see more than a spot, if a little farther.
            let (reach, cell) =
                ((gap + FACING) / decay, libm::pow(decay, facts.dimension as f64 - 1.0));
            let pair = if cells[0] < cells[1] { [&rows, &columns] } else { [&columns, &rows] };
            spot /= (pair[0].facing(pair[1], search, reach, decay) * cell * libm::exp(-FACING))
                .max(1.0);
        }
        for Summand { facts, .. } in images {
            (facts.meet, facts.tuning.quadrature) =
                (true, facts.tuning.quadrature.tightened(spot.max(1.0)));
        }
    }
    Ok(())
}

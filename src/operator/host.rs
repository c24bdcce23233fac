//! The caller's routine for near entries.

use crate::error::{Result, ensure};
use crate::kernel::{Pattern, check_code};
use crate::linalg::{Side, Sides};
use crate::matrix::{Entries, PANEL, Tile};
use crate::memory::{Arena, bytes_of};
use crate::simd::{Lanes, padded};

/// The caller's own entries of the matrix.
///
/// They are the entries in full, with any scaling, but without what [`crate::Problem`] adds:
/// jump, diagonal, sparse matrix and images. A build asks for no entry twice. Where elements lie
/// apart, the entries must agree with the kernel and the spaces.
pub trait NearEntries: Sync {
    /// Whether several threads may call [`Self::block`] at once.
    fn thread_safe(&self) -> bool {
        false
    }

    /// Whether the matrix equals its transpose, so that only half is asked for.
    fn symmetric(&self) -> bool {
        false
    }

    /// Sets the entries of these rows and columns, column by column. An entry that is a matrix goes
    /// row by row, and a complex number as its real and imaginary part.
    ///
    /// Returns 0, or a code of the caller's that ends the call into the library.
    fn block(&self, rows: &[usize], columns: &[usize], values: &mut [f64]) -> i32;
}

pub(super) struct HostEntries<'a> {
    callback: &'a dyn NearEntries,
    /// It places every number of an entry by itself, row by row.
    pattern: Pattern,
    symmetric: bool,
}

/// Quadrature may break symmetry a little, but by this much it is a mistake.
const ASYMMETRY: f64 = 0.05;

impl<'a> HostEntries<'a> {
    pub fn new(callback: &'a dyn NearEntries, pattern: Pattern, symmetric: bool) -> Self {
        Self { callback, pattern, symmetric }
    }

    /// Checks the symmetry of a diagonal block, which comes first in `values`.
    fn check_symmetry(&self, unknowns: &[usize], values: &[f64]) -> Result<()> {
        let (m, planes, parts) =
            (unknowns.len(), self.pattern.planes(), 1 + usize::from(self.pattern.is_complex()));
        let n = self.pattern.components(Side::Rows) / parts;
        let entry = |i: usize, j: usize| &values[(j * m + i) * planes..][..planes];
        let size =
            |i: usize, j: usize| entry(i, j).iter().fold(0.0, |size, value| value.abs().max(size));
        for (i, j) in (0..m).flat_map(|i| (0..=i).map(move |j| (i, j))) {
            let allowed = ASYMMETRY * libm::sqrt(size(i, i) * size(j, j)).max(size(i, j));
            for (plane, &value) in entry(i, j).iter().enumerate() {
                let other = entry(j, i)
                    [(plane / parts % n * n + plane / parts / n) * parts + plane % parts];
                let differs = (value - other).abs() > allowed;
                let (i, j) = (unknowns[i], unknowns[j]);
                ensure!(
                    !differs,
                    Kernel,
                    "the entries are declared symmetric, but ({i}, {j}) is {value:.4e} and ({j}, {i}) is {other:.4e}, counted from 0"
                );
            }
        }
        Ok(())
    }
}

impl Entries for HostEntries<'_> {
    fn pattern(&self) -> Pattern {
        self.pattern
    }

    fn work_bytes(&self) -> usize {
        bytes_of::<f64>(self.pattern.planes() * PANEL[0] * PANEL[1])
    }

    fn thread_safe(&self) -> bool {
        self.callback.thread_safe()
    }

    fn fill(&self, tile: Tile, arena: &mut Arena) -> Result<()> {
        let (Sides { rows, columns }, planes) = (tile.indices, self.pattern.planes());
        let values = arena.filled(rows.len() * columns.len() * planes, 0.0)?;
        let code = self.callback.block(rows, columns, values);
        check_code(code, "near entries")?;
        if self.symmetric && columns.starts_with(rows) {
            self.check_symmetry(rows, values)?;
        }
        let (count, len) =
            if tile.transposed { (columns.len(), rows.len()) } else { (rows.len(), columns.len()) };
        let steps = if tile.transposed { [rows.len(), 1] } else { [1, rows.len()] };
        for (r, row) in Lanes::flat_mut::<f64>(tile.values).chunks_mut(padded(len)).enumerate() {
            (0..len).for_each(|k| {
                row[k] = values[(r % count * steps[0] + k * steps[1]) * planes + r / count]
            });
            row[len..].fill(0.0);
        }
        Ok(())
    }
}

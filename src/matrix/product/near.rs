//! The step of a product that applies the panels of the near field.

use super::slab::{Held, Port, Route, Slab, Terms, add_rows, sorted};
use super::steps::Multiplication;
use super::vectors::Vectors;
use crate::error::Result;
use crate::kernel::{Digits, SiteFlows, SiteKernel, Sites};
use crate::linalg::{Dense, Flow, Side, add_to_slots, gather};
use crate::matrix::layout::{H2Matrix, Home, Panel, panel_pattern};
use crate::matrix::pool::Numbers;
use crate::matrix::sources::{Entries, PANEL};
use crate::memory::{Arena, bytes_of};
use crate::parallel::{Disjoint, Team};
use crate::simd::{LANES, Lanes};
use core::array::from_fn;
use core::ops::Range;

impl H2Matrix<'_> {
    /// The memory that recomputing any one panel takes, given that for computing entries.
    pub fn panel_bytes(&self, entry_bytes: usize, team: Team) -> Result<usize> {
        if self.settings.store_near {
            return Ok(0);
        }
        // A try from sites may fail, and then keeps its room.
        let planes = self.near_pattern.planes().max(2);
        let bytes = |panel: &Panel| {
            Dense::bytes(planes * panel.home.count + 3 + Sites::SPARE_ROWS, panel.columns)
        };
        let mut most = 0;
        for side in self.settings.sides() {
            most = team.reduce(self.sides[side].panels.list, most, bytes, usize::max)?;
        }
        Ok(most + bytes_of::<usize>(PANEL[1]) + entry_bytes)
    }

    /// A panel's numbers, from the pool or computed anew.
    pub(super) fn panel_block<'s, 'w: 's>(
        &'s self,
        entries: Option<&dyn Entries>,
        side: Side,
        panel: &Panel,
        arena: &mut Arena<'w>,
    ) -> Result<Slab<'s>> {
        let Some(entries) = entries.filter(|_| panel.stored.bytes() == 0) else {
            return Ok(self.slab_of(&panel.stored, panel.extent()));
        };
        let (numbers, scale) = match self.site_entries(entries, side, panel, arena)? {
            Some(found) => found,
            None => {
                (Numbers::Double(Lanes::flat(self.near_entries(entries, side, panel, arena)?)), 1.0)
            }
        };
        Ok(Slab {
            isa: self.settings.isa,
            held: Held::Plain(numbers),
            scale,
            extent: panel.extent(),
        })
    }
}

impl Multiplication<'_> {
    /// Applies the panels whose rows belong to `side`: as they are, and transposed.
    pub(super) fn panels(
        &mut self,
        entries: Option<&dyn Entries>,
        side: Side,
        ways: [bool; 2],
    ) -> Result<()> {
        let (matrix, panels) = (self.matrix, self.matrix.sides[side].panels);
        let pattern =
            |mixed| panel_pattern(matrix.near_pattern, matrix.leaf_patterns[side], side, mixed);
        let allowed = |kernel: &SiteKernel| {
            let rounds = matches!(kernel, SiteKernel::Laplace(Digits::Three | Digits::Seven));
            self.vectors.all() == 1 && (self.vectors.single || !rounds)
        };
        let pass = Pass {
            matrix,
            entries,
            site_kernel: entries.and_then(Entries::site_kernel).filter(allowed),
            side,
            ways,
            vectors: self.vectors,
            terms: [sorted(pattern(false).terms()), sorted(pattern(true).terms())],
            x: self.x,
            x_hat: self.x_hat,
            y: Disjoint::new(self.y),
            y_hat: Disjoint::new(self.y_hat),
            slots: Disjoint::new(self.slots),
        };
        let team = self.team.when(entries.is_none_or(|entries| entries.thread_safe()));
        team.run_at_home(panels.task_count(), self.work, &|task, arena| {
            let ([first, slot], [end, last_slot]) = (panels.tasks[task], panels.tasks[task + 1]);
            for array in
                (0..pass.vectors.count * matrix.components(side.other())).filter(|_| ways[1])
            {
                let base = array * panels.slots();
                // SAFETY: each task has its own slots.
                unsafe { pass.slots.part(pass.vectors.span(base + slot..base + last_slot)) }
                    .fill(0.0);
            }
            panels.list[first..end]
                .iter()
                .try_for_each(|panel| pass.apply(panel, slot..last_slot, &mut arena.scope()))
        })
    }
}

/// One pass over the panels of a side.
struct Pass<'a> {
    matrix: &'a H2Matrix<'a>,
    entries: Option<&'a dyn Entries>,
    /// If this product may apply entries as they come from their sites.
    site_kernel: Option<SiteKernel>,
    side: Side,
    /// Whether panels are applied as they are, and transposed.
    ways: [bool; 2],
    vectors: Vectors,
    /// For panels of entries, and for mixed ones.
    terms: [Terms; 2],
    x: &'a [f64],
    x_hat: &'a [f64],
    y: Disjoint<'a, f64>,
    y_hat: Disjoint<'a, f64>,
    slots: Disjoint<'a, f64>,
}

impl Pass<'_> {
    /// Applies entries as they come from their sites, which is the fastest way for one vector; or says that it cannot.
    fn apply_sites(&self, panel: &Panel, slots: Range<usize>, arena: &mut Arena) -> Result<bool> {
        let kernel = self.site_kernel.filter(|_| panel.stored.bytes() == 0);
        let isa = self.matrix.settings.isa;
        match kernel.and_then(|kernel| Some((kernel, self.matrix.panel_sites(self.side, panel)?))) {
            Some((SiteKernel::Laplace(digits), sites)) => {
                digits.product(isa, sites, self.flows(panel, slots), arena)
            }
            Some((SiteKernel::Kelvin(kelvin), sites)) => {
                kelvin.product(isa, sites, self.flows(panel, slots), arena)
            }
            None => Ok(false),
        }
    }

    /// The `N` components of that vector, as a panel of entries takes them.
    #[inline]
    fn flows<const N: usize>(&self, panel: &Panel, slots: Range<usize>) -> SiteFlows<'_, N> {
        let (&Self { matrix, side, ways, .. }, Home { start, count, .. }) = (self, panel.home);
        let (own, other) = (matrix.stride(side), matrix.stride(side.other()));
        let all_slots = matrix.sides[side].panels.slots();
        let forward = |c: usize| Flow {
            from: &self.x[c * other..],
            // SAFETY: a task alone writes the rows of its panels.
            to: unsafe { self.y.part(c * own + start..c * own + start + count) },
        };
        let backward = |c: usize| Flow {
            from: &self.x[c * own + start..],
            // SAFETY: each task has its own slots.
            to: unsafe { self.slots.part(c * all_slots + slots.start..c * all_slots + slots.end) },
        };
        SiteFlows {
            forward: from_fn(|c| if ways[0] { forward(c) } else { Flow::default() }),
            backward: from_fn(|c| if ways[1] { backward(c) } else { Flow::default() }),
            first_slot: slots.start,
        }
    }

    /// `slots` are those of its task.
    fn apply(&self, panel: &Panel, slots: Range<usize>, arena: &mut Arena) -> Result<()> {
        if self.apply_sites(panel, slots.clone(), &mut arena.scope())? {
            return Ok(());
        }
        let Self { matrix, side, vectors, ways: [forward, backward], .. } = *self;
        let (home, panels) = (panel.home, &matrix.sides[side].panels);
        let isa = matrix.settings.isa;
        let (row_components, components) =
            (matrix.components(side), matrix.components(side.other()));
        let arrays = |used: bool, components: usize| usize::from(used) * vectors.count * components;
        // An odd number of lines keeps the vectors out of each other's cache sets.
        let (width, stride) = (vectors.width, (panel.extent().len | LANES) * vectors.width);
        let mut gathered = Dense::unfilled(arena, arrays(forward, components), stride)?;
        for array in 0..gathered.count {
            let x = &self.x[array * matrix.stride(side.other()) * width..];
            let done = gather(isa, panels.runs(panel), [x], width, [gathered.row_mut(array)]);
            gathered.row_mut(array)[done..].fill(0.0);
        }
        let sums = Dense::zeros(
            arena,
            arrays(forward && !home.mixed, row_components),
            home.count * width,
        )?;
        let returned = Dense::zeros(arena, arrays(backward, components), stride)?;
        let (channels, run) = (matrix.channels(side), panel.width as usize * width);
        let coefficients = home.start * LANES * channels * vectors.all();
        let ahead = forward.then(|| {
            let from = Port { data: &*gathered.data, components, stride };
            if !home.mixed {
                let to =
                    Port { data: &mut *sums.data, components: row_components, stride: sums.len };
                return Route { from, to };
            }
            let end = coefficients + run * channels * vectors.count;
            // SAFETY: a task alone writes the rows of its panels.
            let data = unsafe { self.y_hat.part(coefficients..end) };
            Route { from, to: Port { data, components: channels, stride: run } }
        });
        let back = backward.then(|| {
            let from = match home.mixed {
                true => {
                    Port { data: &self.x_hat[coefficients..], components: channels, stride: run }
                }
                false => Port {
                    data: &self.x[home.start * width..],
                    components: row_components,
                    stride: matrix.stride(side) * width,
                },
            };
            Route { from, to: Port { data: &mut *returned.data, components, stride } }
        });

        let block = matrix.panel_block(self.entries, side, panel, arena)?;
        block.apply(&self.terms[usize::from(home.mixed)], vectors, ahead, back, arena)?;
        let rows = home.start..home.start + home.count;
        // SAFETY: a task alone writes the rows of its panels.
        unsafe { add_rows(isa, &sums, &self.y, matrix.stride(side), rows, vectors) };
        for array in 0..returned.count {
            let base = array * panels.slots();
            // SAFETY: each task has its own slots.
            let own =
                unsafe { self.slots.part(vectors.span(base + slots.start..base + slots.end)) };
            add_to_slots(
                isa,
                panels.runs(panel),
                returned.row(array),
                vectors.wide(),
                slots.start,
                own,
            );
        }
        Ok(())
    }
}

//! A problem in the library's own form: a summand for each term and each image of it.

use super::factors::Link;
use super::summand::{Callbacks, Facts, Summand};
use super::tuning::{Tuning, spread};
use super::{Accuracy, Kernel, MAX_TERMS, Options, Problem, Term};
use crate::bem::{Field, Geometry, Kind, LeafTrace, Magnetic, Reflection, Search, Space, Trace};
use crate::error::Result;
use crate::linalg::{Complex, Point, Side, Sides, complex};
use crate::memory::Arena;
use crate::parallel::Team;
use crate::tree::Bounds;

/// A plane further than this from a body, in its diameters, is no wall of its tree. Nothing is near its
/// image, and the root would grow for nothing.
const REMOTE: f64 = 1e3;

#[derive(Clone, Copy)]
pub(super) struct Model<'a, 'k> {
    pub summands: &'a [Summand<'a, 'k>],
    /// Doubles per number.
    pub parts: usize,
    pub misoriented_edges: usize,
    /// Whether the problem's columns are its rows.
    pub same: bool,
}

/// The columns, after some reflections.
#[derive(Clone, Copy)]
struct Image<'a> {
    columns: Geometry<'a>,
    coefficient: Complex,
    /// What becomes of the axes.
    turn: [Point; 3],
    /// A bit for each axis with a wall that it is reflected in; none if another plane reflects it.
    flips: Option<u8>,
    /// A bit for each of the problem's mirrors, and then the term's own plane.
    planes: (usize, Option<Reflection>),
}

/// The coordinate at which the tree's root is halved, for each axis.
type Walls = [Option<f64>; 3];

impl<'a> Image<'a> {
    fn reflected(&self, plane: &Reflection, walls: Walls, arena: &mut Arena<'a>) -> Result<Self> {
        let wall = plane.wall().filter(|&(axis, at)| walls[axis] == Some(at));
        Ok(Self {
            columns: self.columns.reflected(plane, arena)?,
            turn: self.turn.map(|axis| plane.direction(axis)),
            flips: self.flips.zip(wall).map(|(flips, (axis, _))| flips ^ 1 << axis),
            ..*self
        })
    }
}

/// k², if the two normal derivatives of a problem's own kernel are integrated by parts.
fn by_parts(problem: &Problem) -> Option<Complex> {
    let spaces = [problem.rows, problem.columns];
    let hats = spaces.iter().all(|space| {
        matches!(space.kind, Kind::P1(_))
            && space.takes()[1]
            && !matches!(space.trace, Trace::Mixed(_))
    });
    let hypersingular = hats
        && (spaces.iter().all(|space| space.trace == Trace::Normal)
            || problem.rows.shares_mesh(&problem.columns));
    match problem.kernel {
        _ if !hypersingular || problem.near.is_some() => None,
        Kernel::Laplace => Some(Complex::ZERO),
        Kernel::Helmholtz(k) => Some(complex(&k) * complex(&k)),
        Kernel::Yukawa(decay) => Some(Complex::from(-decay * decay)),
        _ => None,
    }
}

fn leaf_trace(problem: &Problem, side: Side) -> LeafTrace {
    let trace = Sides::new(problem.rows, problem.columns)[side].trace;
    if let Kernel::Maxwell(k) = problem.kernel {
        let parts = |trace: Trace| match trace {
            Trace::Magnetic => (Complex::ZERO, Magnetic::Along),
            Trace::Normal => (Complex::ZERO, Magnetic::Across),
            Trace::Combined(factor) => (complex(&factor), Magnetic::Across),
            _ => (Complex::ONE, Magnetic::None),
        };
        let ((electric, magnetic), charged) =
            (parts(trace), parts(problem.rows.trace).0 != Complex::ZERO);
        return LeafTrace::Field(Field { wavenumber: complex(&k), electric, magnetic, charged });
    }
    match trace {
        Trace::Combined(_) | Trace::Factors(_) => LeafTrace::Complex,
        Trace::Normal if problem.kernel.is_elastic() => LeafTrace::Traction,
        Trace::Stress => LeafTrace::Stress,
        Trace::Pressure => LeafTrace::Pressure,
        _ => LeafTrace::Plain(problem.traits().pattern().components(side)),
    }
}

/// The side of a wall that all of `bounds` lies on, to rounding, as a unit vector; or zero.
fn side_of(plane: &Reflection, bounds: Bounds) -> Point {
    let Some((axis, at)) = plane.wall() else { return Point::ZERO };
    let (noise, unit) =
        (1e-12 * (at.abs() + bounds.diameter()), Point::from_fn(|a| f64::from(a == axis)));
    match (bounds.low[axis] < at - noise, bounds.high[axis] > at + noise) {
        (true, true) => Point::ZERO,
        (true, false) => unit * -1.0,
        (false, true) => unit,
        (false, false) => plane.normal * -1.0,
    }
}

/// The summands of a problem, while they are made.
struct Maker<'p, 'a, 'k> {
    problem: &'p Problem<'p, 'k>,
    options: &'p Options,
    spread: f64,
    rows: Geometry<'a>,
    walls: Walls,
    /// That of each summand so far.
    images: heapless::Vec<Image<'a>, MAX_TERMS>,
}

impl<'a, 'k> Maker<'_, 'a, 'k> {
    /// A `mirrored` image, after a term's own reflection.
    fn image(&self, term: &Term, mirrored: &Image<'a>, arena: &mut Arena<'a>) -> Result<Image<'a>> {
        let Some(plane) = term.reflection() else { return Ok(*mirrored) };
        let planes = (mirrored.planes.0, Some(plane));
        match self.images.iter().find(|known| known.planes == planes) {
            Some(known) => Ok(*known),
            None => Ok(Image { planes, ..mirrored.reflected(&plane, self.walls, arena)? }),
        }
    }

    /// Term number `number`, whose own problem is `alone`, on the `mirrored` columns.
    fn summand(
        &mut self,
        number: usize,
        (term, alone): (Term<'_, 'k>, Problem<'_, 'k>),
        mut links: Sides<Link<'a>>,
        mirrored: &Image<'a>,
        arena: &mut Arena<'a>,
    ) -> Result<Summand<'a, 'k>> {
        let (image, rows) = (self.image(&term, mirrored, arena)?, self.rows);
        self.images.extend([image]);
        let (kernel, dimension, reflected) =
            (term.kernel, alone.dimension(), image.planes != (0, None));
        let alone = Problem { near: alone.near.filter(|_| image.planes.0 == 0), ..alone };
        let (tuning, custom) =
            (Tuning::new(&alone, self.options, self.spread)?, matches!(kernel, Kernel::Custom(_)));
        if reflected && links.columns.inner == dimension {
            links.columns = links.columns.turned(arena.copy(&image.turn)?);
        }
        // A built-in kernel turns with the axes, so an image that is its own inverse keeps its symmetry.
        let involution = image.planes.0 == 0 || image.planes.1.is_none() || image.flips.is_some();
        let decay = kernel.decay();
        let facing = match term.reflection().filter(|_| custom) {
            Some(plane) => side_of(&plane, rows.bounds().union(mirrored.columns.bounds())),
            None => Point::ZERO,
        };
        let related = |other: &Image| match image.flips {
            Some(_) => other.flips.is_some(),
            None => other.planes == image.planes,
        };
        let same = self.problem.rows.same(&self.problem.columns);
        let facts = Facts {
            term: number,
            coefficient: image.coefficient * complex(&term.coefficient),
            tuning: tuning.placed(reflected, image.flips.map_or([None; 3], |_| self.walls)),
            dimension,
            traits: alone.traits(),
            family: self.images.iter().position(related).unwrap_or(0),
            flips: image.flips.unwrap_or(0),
            reflected,
            symmetric: tuning.settings.symmetric
                && links.rows.matches(&links.columns)
                && (!reflected || (involution && !custom)),
            meet: same
                || decay == 0.0
                || rows.closeness(
                    &mirrored.columns,
                    Search { enough: 1.0 / decay, starts: 1, askew: false },
                ) * decay
                    <= 1.0,
            leaves: Sides::from_fn(|side| leaf_trace(&alone, side)),
            plateau: 0.0,
            facing,
            by_parts: by_parts(&Problem { near: term.near, ..alone }),
            radiates: alone.radiates(),
            phase: 0.0,
        };
        let (callbacks, geometries) =
            (Callbacks { kernel, near: alone.near }, Sides::new(rows, image.columns));
        Summand { callbacks, geometries, links, facts }.surveyed(self.options)
    }
}

impl<'a, 'k> Model<'a, 'k> {
    pub fn new(
        problem: &Problem<'_, 'k>,
        options: &Options,
        team: Team,
        arena: &mut Arena<'a>,
    ) -> Result<Self> {
        let mirrors =
            problem.mirrors.iter().map(|mirror| Reflection::new(mirror.normal, mirror.offset));
        let planes: heapless::Vec<Reflection, { MAX_TERMS + 3 }> =
            mirrors.chain(problem.each_term().filter_map(|(term, _)| term.reflection())).collect();
        let (order, rimless) = (
            Tuning::of_first(problem, options)?.bilinear_order(),
            problem.each_term().any(|(_, alone)| by_parts(&alone).is_some()),
        );
        let mut ingest = |space: &Space| {
            let geometry = Geometry::new(space, order, team, arena)?;
            if rimless { geometry.without_rim(&planes, arena) } else { Ok(geometry) }
        };
        let (same, rows) = (problem.rows.same(&problem.columns), ingest(&problem.rows)?);
        let columns = if same { rows } else { ingest(&problem.columns)? };
        let mut walls = [None; 3];
        if matches!(options.accuracy, Accuracy::Tolerance(_)) && !problem.radiates() {
            for (axis, at) in planes.iter().filter_map(Reflection::wall) {
                let bounds = rows.bounds().union(columns.bounds());
                let near = (bounds.centre()[axis] - at).abs() < REMOTE * bounds.diameter();
                walls[axis] = walls[axis].or(near.then_some(at));
            }
        }
        let turn = core::array::from_fn(|a| Point::from_fn(|b| f64::from(a == b)));
        let plain =
            Image { columns, coefficient: Complex::ONE, turn, flips: Some(0), planes: (0, None) };
        let mirrored = arena.filled(1 << problem.mirrors.len(), plain)?;
        for bits in 1..mirrored.len() {
            let k = bits.ilog2() as usize;
            let image = mirrored[bits - (1 << k)].reflected(&planes[k], walls, arena)?;
            let coefficient = image.coefficient * complex(&problem.mirrors[k].coefficient);
            mirrored[bits] = Image { coefficient, planes: (bits, None), ..image };
        }
        let spread = spread(problem, Sides::new(&rows, &columns), team)?;
        let mut maker =
            Maker { problem, options, spread, rows, walls, images: heapless::Vec::new() };
        let mut summands: &mut [Summand] = &mut [];
        for (number, (term, alone)) in problem.each_term().enumerate() {
            let mut link =
                |side: Side| Link::new(term.factors()[side], alone.traits().size()[side], arena);
            let links = Sides::new(link(Side::Rows)?, link(Side::Columns)?);
            for (k, image) in mirrored.iter().enumerate() {
                let summand = maker.summand(number, (term, alone), links, image, arena)?;
                if summands.is_empty() {
                    summands =
                        arena.filled(problem.each_term().count() * mirrored.len(), summand)?;
                }
                summands[number * mirrored.len() + k] = summand;
            }
        }
        super::survey::measure(summands, problem, options, arena)?;
        for images in summands.chunks_mut(mirrored.len()).filter(|_| !same) {
            super::decay::allow_for_decay(images, problem, team)?;
        }
        let mut misoriented_edges = 0;
        for space in [problem.rows, problem.columns].iter().take(2 - usize::from(same)) {
            let mesh = space.mesh().filter(|_| space.takes()[1]);
            misoriented_edges = mesh
                .map_or(Ok(0), |mesh| mesh.misoriented_edges(team, arena))?
                .max(misoriented_edges);
        }
        Ok(Self { summands, parts: problem.parts(), misoriented_edges, same })
    }

    pub fn first(&self) -> &'a Summand<'a, 'k> {
        &self.summands[0]
    }

    /// The unknowns of a side.
    pub fn len(&self, side: Side) -> usize {
        self.first().geometries[side].len
    }

    /// The doubles of each.
    pub fn doubles(&self, side: Side) -> usize {
        self.first().links[side].outer * self.parts
    }

    /// The one summand, if the matrix is its kernel's entries as they stand.
    pub fn only(&self) -> Option<&'a Summand<'a, 'k>> {
        Some(self.first()).filter(|first| self.summands.len() == 1 && first.is_bare())
    }

    /// A copy, with the `callbacks` that are given for each term's own.
    pub fn copy_to<'m>(
        &self,
        callbacks: &dyn Fn(usize, Callbacks<'k>) -> Callbacks<'k>,
        team: Team,
        arena: &mut Arena<'m>,
    ) -> Result<Model<'m, 'k>> {
        let mut known = heapless::Vec::<(&Geometry, Geometry<'m>), { 2 * MAX_TERMS }>::new();
        let mut summands: &mut [Summand] = &mut [];
        for (k, summand) in self.summands.iter().enumerate() {
            let mut geometries = Sides::both(Geometry::default());
            for (side, own) in Side::BOTH.into_iter().zip(summand.geometries.iter()) {
                geometries[side] = match known.iter().find(|(other, _)| other.is(own)) {
                    Some(&(_, copy)) => copy,
                    None => {
                        own.copy_to(team, arena).inspect(|&copy| known.extend([(own, copy)]))?
                    }
                };
            }
            let links = Sides::new(
                summand.links.rows.copy_to(arena)?,
                summand.links.columns.copy_to(arena)?,
            );
            let callbacks = callbacks(summand.facts.term, summand.callbacks);
            let copy = Summand { callbacks, geometries, links, facts: summand.facts };
            if k == 0 {
                summands = arena.filled(self.summands.len(), copy)?;
            }
            // A counting arena has no slots.
            summands.get_mut(k).into_iter().for_each(|slot| *slot = copy);
        }
        let Self { parts, misoriented_edges, same, .. } = *self;
        Ok(Model { summands, parts, misoriented_edges, same })
    }
}

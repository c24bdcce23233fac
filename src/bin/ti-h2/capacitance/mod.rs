//! Capacitances: Maxwell's matrix, whose entry (i, j) is the charge on conductor i when j is at potential 1 and the others at
//! 0, and the sum of its entries, which is the capacitance of all conductors joined.

mod cells;
mod conductors;
mod refine;
mod system;
mod table;

use crate::job::{Job, Shape};
use crate::shapes::Triangles;
use crate::{Capacitance, vtu};
use anyhow::{Context, Result, bail, ensure};
use cells::Grid;
use clap::ValueEnum;
use conductors::{Conductors, Role};
use std::cell::Cell;
use system::{Charges, System};

/// 4πε₀ in farads per metre (CODATA 2022).
const FARADS_PER_METRE: f64 = 4.0 * std::f64::consts::PI * 8.854_187_818_8e-12;
/// Each conductor takes a solve, so beyond this many the matrix must be asked for.
const UNASKED: usize = 200;

#[derive(Clone, Copy, ValueEnum)]
pub enum Unit {
    M,
    Cm,
    Mm,
    #[value(alias = "µm", alias = "μm")]
    Um,
    Nm,
    #[value(alias = "inch")]
    In,
    Mil,
}

impl Unit {
    /// The farads in a capacitance of one such length.
    fn farads(self) -> f64 {
        FARADS_PER_METRE * [1.0, 1e-2, 1e-3, 1e-6, 1e-9, 0.0254, 2.54e-5][self as usize]
    }
}

struct Task<'a> {
    job: &'a Job<'a>,
    args: &'a Capacitance,
    mesh: Triangles,
    roles: Vec<Role>,
    conductors: usize,
    cancellation: Cell<f64>,
}

struct Answer {
    charges: Charges,
    roles: Vec<Role>,
    mesh: Triangles,
    /// The unknown on each face.
    unknowns: Vec<usize>,
}

impl Charges {
    fn joined(&self) -> f64 {
        self.matrix.iter().flatten().sum()
    }
}

/// The sum of vectors of length `n`.
fn sum(vectors: &[f64], n: usize) -> Vec<f64> {
    (0..n).map(|k| vectors[k..].iter().step_by(n).sum()).collect()
}

impl Task<'_> {
    fn system<'s>(
        &'s self,
        mesh: ti_h2::Mesh<'s>,
        areas: &'s [f64],
        roles: &'s [Role],
    ) -> System<'s> {
        let error = self.args.accuracy.map_or(1e-4, |accuracy| (0.25 * accuracy).min(1e-4));
        System {
            job: self.job,
            args: self.args,
            mesh,
            areas,
            roles,
            conductors: self.conductors,
            error,
            cancellation: &self.cancellation,
        }
    }

    /// Faces that are halves of one of the `panels` share an unknown.
    fn solve(&self, panels: &[usize]) -> Result<Answer> {
        let (grid, firsts) = Grid::paired(&self.mesh, |f| {
            panels.get(f).is_some_and(|&own| own == panels[f + 1])
                && self.roles[f] == self.roles[f + 1]
        });
        let roles: Vec<Role> = firsts.iter().map(|&f| self.roles[f]).collect();
        let mesh = if roles.len() < self.roles.len() { grid.mesh() } else { self.mesh.mesh() };
        let (charges, _) = self.system(mesh, &grid.areas(), &roles).solve()?;
        let (mesh, unknowns) = grid.triangles();
        Ok(Answer { charges, roles, mesh, unknowns })
    }
}

/// The faces that can carry charge: not interfaces between equal dielectrics, nor those that lie on the ground.
fn charged(
    job: &Job,
    ground: Option<f64>,
    Conductors { names, roles }: &Conductors,
) -> Result<Vec<usize>> {
    let (mut faces, mut sides, slack) = (Vec::new(), [false; 2], 1e-9 * job.diameter());
    for (f, role) in
        roles.iter().enumerate().filter(|(_, role)| role.conductor.is_some() || role.step() != 0.0)
    {
        let heights =
            job.mesh.corners(f).map(|corner| ground.map_or(f64::INFINITY, |z| corner[2] - z));
        let [below, above] =
            [-1.0, 1.0].map(|sign| heights.iter().filter(|&height| sign * height > slack).count());
        if let Some(conductor) = role.conductor.filter(|_| below < 3 && above < 3) {
            bail!("the conductor {:?} touches the ground plane", names[conductor]);
        }
        sides = [sides[0] || below > 0, sides[1] || above > 0];
        faces.extend((below + above > 0).then_some(f));
    }
    ensure!(sides != [true; 2], "the mesh lies on both sides of the ground plane");
    Ok(faces)
}

fn write_charges(args: &Capacitance, names: &[String], answer: &Answer) -> Result<()> {
    let (n, densities) = (answer.roles.len(), &answer.charges.densities);
    let on_faces =
        |values: &[f64]| answer.unknowns.iter().map(|&k| values[k]).collect::<Vec<f64>>();
    let mut fields = vec![("charge_density".to_owned(), on_faces(&sum(densities, n)))];
    if names.len() > 1 || answer.roles.iter().any(|role| role.conductor.is_none()) {
        let numbers: Vec<f64> =
            answer.roles.iter().map(|role| role.conductor.map_or(-1.0, |k| k as f64)).collect();
        fields.push(("conductor".into(), on_faces(&numbers)));
    }
    if names.len() > 1 {
        fields.extend(
            names
                .iter()
                .zip(densities.chunks(n))
                .map(|(name, own)| (format!("charge_density {name}"), on_faces(own))),
        );
    }
    let fields: Vec<(&str, &[f64])> =
        fields.iter().map(|(name, values)| (&name[..], &values[..])).collect();
    vtu::write(args.solve.out.as_deref(), &answer.mesh, &[], &fields)
}

pub fn solve(job: &Job, args: &Capacitance) -> Result<()> {
    let mut conductors =
        conductors::find(&job.labels, job.mesh.faces.len(), &|text| job.notice(text));
    ensure!(!conductors.names.is_empty(), "there is no conductor, only dielectrics");
    let faces = charged(job, args.ground_plane, &conductors)?;
    if conductors.names.len() > UNASKED && args.matrix.is_none() {
        job.notice(format!(
            "took the {} conductors as one; --matrix gives their matrix",
            conductors.names.len()
        ));
        conductors.roles.iter_mut().for_each(|role| role.conductor = role.conductor.and(Some(0)));
        conductors.names.truncate(1);
    }
    let mesh = Triangles {
        vertices: job.mesh.vertices.clone(),
        faces: faces.iter().map(|&f| job.mesh.faces[f]).collect(),
    };
    let (names, roles) = (conductors.names, faces.iter().map(|&f| conductors.roles[f]).collect());
    let task =
        Task { job, args, mesh, roles, conductors: names.len(), cancellation: Cell::new(1.0) };
    let answer = match args.accuracy {
        Some(accuracy) if job.shape == Shape::Sphere => task.refine_sphere(accuracy),
        Some(accuracy) => task.refine(accuracy).context("while refining"),
        None if job.labels.panels => {
            task.solve(&faces.iter().map(|&f| job.labels.faces[f].polygon).collect::<Vec<_>>())
        }
        None => task.solve(&[]),
    }?;

    let (joined, matrix, farads) =
        (answer.charges.joined(), &answer.charges.matrix, args.unit.map(Unit::farads));
    let scaled: Vec<Vec<f64>> = matrix
        .iter()
        .map(|row| row.iter().map(|entry| entry * farads.unwrap_or(1.0)).collect())
        .collect();
    job.set("capacitance", joined);
    farads.inspect(|farads| job.set("farads", joined * farads));
    if names.len() > 1 {
        job.set("conductors", &names[..]);
        job.set("matrix", &matrix[..]);
        farads.inspect(|_| job.set("matrix_farads", &scaled[..]));
    }
    if let Some(path) = &args.matrix {
        table::write(
            path,
            if farads.is_some() { "farads" } else { "C/(4 pi eps0)" },
            &names,
            &scaled,
        )?;
    }
    if args.solve.out.is_some() { write_charges(args, &names, &answer) } else { Ok(()) }
}

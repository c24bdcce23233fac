//! What all commands share: the mesh, the options, memory limits, progress, and the report.

use crate::shapes::{Triangles, bounds, minus, norm};
use crate::surface::Labels;
use crate::{Common, Solve, read, report, surface};
use anyhow::{Context, Result, bail, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};
use std::cell::RefCell;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Instant;
use ti_h2::{
    Accuracy, Buffer, Executor, Fixed, Options, OwnedMatrix, Plan, Problem, Simd, Solver, Threads,
    with_plan,
};

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Sphere,
    Cuboid,
    File,
}

pub struct Job<'a> {
    pub common: &'a Common,
    pub shape: Shape,
    pub mesh: Triangles,
    pub labels: Labels,
    memory: u64,
    bar: ProgressBar,
    report: RefCell<Value>,
    started: Instant,
}

/// What the mesh, the trees and the vectors take per triangle while a matrix is built.
const BYTES_PER_TRIANGLE: u64 = 400;

/// The vectors that are held for each further right-hand side.
const VECTOR_COPIES: usize = 4;

fn available_memory() -> u64 {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    let limit = system
        .cgroup_limits()
        .map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    // Zero means that the system does not tell.
    Some(system.available_memory().min(limit)).filter(|&bytes| bytes > 0).unwrap_or(u64::MAX)
}

fn fit(needed: u64, available: u64) -> Result<()> {
    ensure!(
        needed <= available,
        "this job needs {} of memory, but {} is available",
        report::size(needed),
        report::size(available)
    );
    Ok(())
}

/// Fails before the work is done if a result could not be written, or would replace an input or another result.
fn check_outputs(outputs: &[&Path], inputs: &[PathBuf]) -> Result<()> {
    let mut taken: Vec<PathBuf> =
        inputs.iter().filter_map(|input| input.canonicalize().ok()).collect();
    for path in outputs {
        let known = fs::metadata(path);
        // To open a pipe would end what its reader gets.
        if known.as_ref().is_ok_and(|known| !known.is_file() && !known.is_dir()) {
            continue;
        }
        let opened =
            File::options().append(true).create(true).open(path).and_then(|_| path.canonicalize());
        let place = opened.with_context(|| format!("cannot write {}", path.display()))?;
        if known.is_err() {
            fs::remove_file(&place)?;
        }
        ensure!(
            !taken.contains(&place),
            "{} is the mesh itself, or is named twice",
            path.display()
        );
        taken.push(place);
    }
    Ok(())
}

impl<'a> Job<'a> {
    /// Reads the mesh, and `more` files. It may be cut if the problem is `discontinuous`.
    pub fn new(
        common: &'a Common,
        more: &[PathBuf],
        outputs: &[&Path],
        discontinuous: bool,
    ) -> Result<Self> {
        let inputs = [std::slice::from_ref(&common.mesh), more].concat();
        check_outputs(outputs, &inputs)?;
        let style = ProgressStyle::with_template("{msg:>14} [{bar:40}] {percent:>3} % {elapsed}")?
            .progress_chars("=> ");
        let name = common.mesh.to_string_lossy();
        let mut job = Self {
            common,
            shape: Shape::File,
            mesh: Triangles::default(),
            labels: Labels::default(),
            memory: common
                .max_memory
                .map_or_else(available_memory, |mib| mib.saturating_mul(1 << 20)),
            bar: ProgressBar::new(1000).with_style(style).with_finish(ProgressFinish::AndClear),
            report: RefCell::new(json!({ "mesh": name, "triangles": 0 })),
            started: Instant::now(),
        };
        match name.split_once(':') {
            Some((shape @ ("sphere" | "cuboid"), count)) if more.is_empty() => {
                job.generate(shape, count)?
            }
            _ => {
                let polygons = read::files(&inputs)?;
                check_outputs(outputs, &polygons.sources)?;
                let mended = surface::mend(polygons, discontinuous, &|text| job.notice(text));
                (job.mesh, job.labels) = mended.context(name.to_string())?;
            }
        }
        job.set("triangles", job.mesh.faces.len());
        Ok(job)
    }

    fn generate(&mut self, shape: &str, count: &str) -> Result<()> {
        let count: u64 = count
            .parse()
            .ok()
            .with_context(|| format!("'{count}' is not a number of triangles"))?;
        fit(count.saturating_mul(BYTES_PER_TRIANGLE), self.memory)?;
        let unit = if shape == "sphere" { 8 } else { 12 };
        let m = (count / unit).isqrt();
        if m == 0 || unit * m * m != count {
            bail!(
                "a {shape} has {unit} m² triangles, such as {} or {}, not {count}",
                unit * m.max(1).pow(2),
                unit * (m.max(1) + 1).pow(2)
            );
        }
        (self.shape, self.mesh) = match shape {
            "sphere" => (Shape::Sphere, Triangles::sphere(m as usize)),
            _ => (Shape::Cuboid, Triangles::cuboid(m as usize)),
        };
        Ok(())
    }

    pub fn set(&self, key: &str, value: impl Into<Value>) {
        self.report.borrow_mut()[key] = value.into();
    }

    pub fn notice(&self, text: String) {
        self.bar.suspend(|| eprintln!("ti-h2: {}: {text}", self.common.mesh.display()));
        let notices = &mut self.report.borrow_mut()["notices"];
        *notices = notices.as_array().into_iter().flatten().cloned().chain([text.into()]).collect();
    }

    /// Runs `work`, and reports its time under `name`.
    pub fn timed<T>(&self, name: &str, work: impl FnOnce() -> T) -> T {
        self.bar.set_message(name.replace('_', " "));
        self.bar.set_position(0);
        let (started, result) = (Instant::now(), work());
        self.report.borrow_mut()["seconds"][name] = started.elapsed().as_secs_f64().into();
        result
    }

    pub fn finish(self) -> Value {
        let mut report = self.report.into_inner();
        let seconds = report.as_object_mut().and_then(|report| report.shift_remove("seconds"));
        report["seconds"] = seconds.unwrap_or_default();
        report["seconds"]["total"] = self.started.elapsed().as_secs_f64().into();
        report
    }

    /// Checks that the surface bounds a body, as generated shapes do.
    pub fn bound_a_body(&mut self) -> Result<()> {
        if self.shape == Shape::File {
            surface::bound_a_body(&mut self.mesh, &self.labels.defects)
        } else {
            Ok(())
        }
    }

    /// The diagonal of the box around the mesh.
    pub fn diameter(&self) -> f64 {
        let [low, high] = bounds(self.mesh.vertices.iter().copied());
        norm(minus(high, low))
    }

    /// The options for G, or for K if `double_layer`. `tolerance` is the command's default.
    pub fn options(&self, tolerance: f64, double_layer: bool) -> Options {
        let mut options = Options::tolerance(self.common.tol.unwrap_or(tolerance));
        options.simd = [Simd::Auto, Simd::Portable, Simd::Avx2, Simd::Avx512, Simd::Neon]
            [self.common.simd as usize];
        if self.common.paper {
            // The degree rises by one whenever the mesh width halves, from 4 at about 8,192.
            let degree =
                ((self.mesh.faces.len() as f64).log(4.0) - 2.5).round().clamp(2.0, 15.0) as usize;
            let mut fixed = Fixed::new(degree);
            if self.shape == Shape::Cuboid {
                (fixed.regular_order, fixed.singular_order) =
                    (if degree < 7 { 4 } else { 5 }, degree.max(4) + 2);
                fixed.c_rk = if double_layer { 1.0 } else { 2.0 };
            }
            options.accuracy = Accuracy::Fixed(fixed);
        }
        if let Accuracy::Tolerance(tolerance) = options.accuracy {
            self.set("tolerance", tolerance);
        }
        options
    }

    /// Plans a matrix, reports it under `name`, and runs `work` with the plan.
    pub fn plan<T>(
        &self,
        name: &str,
        problem: &Problem<'_, 'static>,
        options: &Options,
        work: impl FnOnce(&mut Plan<'_, 'static>) -> Result<T>,
    ) -> Result<T> {
        let (threads, started) = (Threads::new(self.common.threads)?, Instant::now());
        self.set("threads", threads.workers());
        self.bar.set_message(format!("plan {name}"));
        with_plan(problem, options, &threads, |plan| {
            self.report.borrow_mut()["seconds"][format!("plan_{name}")] =
                started.elapsed().as_secs_f64().into();
            self.set(name, report::stats(&plan.stats()));
            Ok(work(plan))
        })?
    }

    /// Refuses a matrix that would not fit in memory, with its solver if it has one.
    pub fn check_memory(&self, plan: &Plan, solver: Option<&Solver>) -> Result<()> {
        let scratch = match solver {
            Some(solver) => {
                let further =
                    (solver.vectors - 1).saturating_mul(VECTOR_COPIES * 8 * self.mesh.faces.len());
                plan.solve_bytes(solver, self.common.threads)?.saturating_add(further)
            }
            None => plan.scratch_bytes(1, self.common.threads)?,
        };
        let needed = (plan.stats().bytes.total as u64).saturating_add(scratch as u64);
        fit(needed.saturating_add(BYTES_PER_TRIANGLE * self.mesh.faces.len() as u64), self.memory)
    }

    fn progress(&self) -> impl Fn(&str, f64) -> bool + Sync + use<> {
        let bar = self.bar.clone();
        move |stage, fraction| {
            bar.set_message(stage.to_owned());
            bar.set_position((1000.0 * fraction) as u64);
            true
        }
    }

    pub fn build(&self, name: &str, plan: &mut Plan<'_, 'static>) -> Result<OwnedMatrix<'static>> {
        let (threads, progress) = (Threads::new(self.common.threads)?, self.progress());
        let progress = (!self.bar.is_hidden()).then_some(&progress as ti_h2::Progress);
        Ok(self.timed(&format!("build_{name}"), || OwnedMatrix::build(plan, threads, progress))?)
    }

    /// Plans and builds the matrix G, if it fits.
    pub fn matrix(
        &self,
        problem: &Problem<'_, 'static>,
        options: &Options,
        solver: &Solver,
    ) -> Result<OwnedMatrix<'static>> {
        self.plan("G", problem, options, |plan| {
            self.check_memory(plan, Some(solver))?;
            self.build("G", plan)
        })
    }

    /// Solves, and reports the iterations and the time of a product.
    pub fn solve(
        &self,
        matrix: &OwnedMatrix,
        solver: &Solver,
        b: &[f64],
        args: &Solve,
    ) -> Result<Vec<f64>> {
        let (mut solver, progress, mut x) = (*solver, self.progress(), vec![0.0; b.len()]);
        solver.progress = Some(&progress);
        let (inner, threads) = (matrix.matrix(), Threads::new(self.common.threads)?);
        let held =
            inner.stats().bytes.total as u64 + BYTES_PER_TRIANGLE * self.mesh.faces.len() as u64;
        // It may factorise in what a limit leaves.
        let needed = inner.solve_bytes(&solver, threads.workers())?;
        let ample = needed + 4 * inner.factorisation_bytes(0.0, threads.workers())?;
        let limited = self
            .common
            .max_memory
            .map(|_| (self.memory.saturating_sub(held).min(ample as u64) as usize).max(needed));
        let convergence = self.timed("solve", || match limited {
            Some(bytes) => inner.solve(&solver, b, &mut x, Buffer::new(bytes)?.memory(), &threads),
            None => matrix.solve(&solver, b, &mut x),
        })?;
        self.set("iterations", convergence.iterations);
        self.set("residual", convergence.residual);
        // The first product maps its scratch, so the second is the one that is reported.
        let mut y = vec![0.0; b.len() / solver.vectors];
        (0..2).try_for_each(|_| self.timed("matvec", || matrix.apply(&x[..y.len()], &mut y)))?;
        if args.estimate {
            self.set(
                "estimated_error",
                self.timed("estimate", || matrix.estimate_error(None, 128))?,
            );
        }
        Ok(x)
    }
}

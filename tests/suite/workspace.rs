//! The stated workspace, and plans in workspaces that cannot hold all their couplings.

use crate::common::*;
use crate::host::{Formula, traits};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use ti_h2::*;

/// The first of some growing workspaces in which a `problem` can be planned.
fn least_workspace(problem: &Problem, options: &Options) -> usize {
    let mut sizes = (0..).map(|step| (1e6 * 1.2f64.powi(step)) as usize / 64 * 64);
    let fits = |&bytes: &usize| {
        let mut workspace = Buffer::new(bytes).unwrap();
        Plan::new(problem, options, &mut workspace.memory()[..bytes], &Serial).is_ok()
    };
    sizes.find(fits).unwrap()
}

#[test]
fn a_workspace_smaller_than_the_couplings_gives_the_same_matrix() {
    let points = cloud(3000, 1);
    let (space, threads) = (Space::points(Coordinates::new(&points)), Threads::new(3).unwrap());
    let terms = [Kernel::Laplace, Kernel::Helmholtz([9.0, 0.0])].map(Term::new);
    for (problem, tolerance) in [
        (Problem::new(Kernel::Helmholtz([6.0, 0.0]), space, space), 1e-5),
        (Problem::new(Kernel::Stokes(1.0), space, space), 1e-4),
        (Problem::sum(&terms, space, space), 1e-5),
    ] {
        let options = crate::deep(tolerance);
        let saved = |bytes: usize| {
            let mut workspace = Buffer::new(bytes).unwrap();
            let workspace = &mut workspace.memory()[..bytes];
            let mut plan = Plan::new(&problem, &options, workspace, &threads).unwrap();
            let mut arena = Buffer::new(plan.stats().bytes.total).unwrap();
            let matrix = plan.build(arena.memory(), &threads, None).unwrap();
            let mut bytes = vec![0; matrix.save_bytes()];
            matrix.save(&mut bytes).map(|_| (bytes, plan.stats().bytes.coupling)).unwrap()
        };
        let (least, (roomy, couplings)) = (least_workspace(&problem, &options), saved(1 << 28));
        assert!(least < couplings, "{least} for {couplings}");
        // Three workers take 4 MiB more than one.
        for more in [4 << 20, (4 << 20) + couplings / 2] {
            assert!(saved(least + more).0 == roomy, "{tolerance}, with {more} more");
        }
    }
}

#[test]
fn a_kernel_that_changes_before_its_couplings_are_made_again_is_reported() {
    let (points, changed) = (cloud(3000, 1), AtomicBool::new(false));
    let kernel = Formula(traits(1, true), |d: Point, value: &mut [f64]| {
        let r = length(&d);
        let (sine, cosine) = (r * if changed.load(Relaxed) { 1.0 } else { 6.0 }).sin_cos();
        value.copy_from_slice(&[cosine, sine].map(|x| if r > 0.0 { x / r } else { 0.0 }));
    });
    let (space, options) = (Space::points(Coordinates::new(&points)), crate::deep(1e-5));
    let problem = Problem::new(Kernel::Custom(&kernel), space, space);
    let bytes = least_workspace(&problem, &options);
    let mut workspace = Buffer::new(bytes).unwrap();
    let mut plan =
        Plan::new(&problem, &options, &mut workspace.memory()[..bytes], &Serial).unwrap();
    let mut arena = Buffer::new(plan.stats().bytes.total).unwrap();
    changed.store(true, Relaxed);
    let error = plan.build(arena.memory(), &Serial, None).map(drop).unwrap_err();
    assert!(error.status() == Status::Callback && error.to_string().contains("changed"), "{error}");
}

#[test]
fn the_stated_workspace_stays_near_the_matrix_at_tight_tolerances_and_on_plates() {
    let (sphere, plate) = (Triangles::sphere(27), Triangles::plate(60));
    let (wave, threads) = (Kernel::Helmholtz([8.0, 0.0]), Threads::new(2).unwrap());
    for (mesh, kernel) in [(&sphere, wave), (&plate, wave), (&plate, Kernel::Stokes(1.0))] {
        // A list of one term is that term's problem.
        let (space, terms) = (Space::p0(mesh.mesh()), [Term::new(kernel)]);
        let (problem, options) = (Problem::sum(&terms, space, space), Options::tolerance(1e-7));
        let stated = Plan::workspace_bytes(&problem, &options, 2).unwrap();
        let mut workspace = Buffer::new(stated).unwrap();
        let plan = Plan::new(&problem, &options, workspace.memory(), &threads).unwrap();
        let size = plan.stats().bytes.total;
        assert!(stated <= size + (32 << 20), "{stated} for {size}");
    }
}

#[test]
fn an_elastic_workspace_is_hardly_larger_than_the_dense_matrix() {
    let mesh = Triangles::sphere(22);
    let kernel = Kernel::Kelvin { shear_modulus: 1.0, poisson_ratio: 0.3 };
    let problem = Problem::new(kernel, Space::p0(mesh.mesh()), Space::p0(mesh.mesh()));
    // Half the entries, each a symmetric tensor of doubles.
    let dense = mesh.faces.len().pow(2) / 2 * 6 * 8;
    let stated = Plan::workspace_bytes(&problem, &Options::tolerance(1e-9), 2).unwrap();
    assert!(stated < dense + (32 << 20), "{stated} for {dense}");
}

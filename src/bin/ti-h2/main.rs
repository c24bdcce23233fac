//! The `ti-h2` command: boundary element problems on a mesh file or a generated shape.

mod capacitance;
mod conductor;
mod dirichlet;
mod job;
mod pattern;
mod picture;
mod read;
mod report;
mod scatter;
mod sets;
mod shapes;
mod surface;
mod vtu;

use anyhow::Result;
use clap::{Args, Parser, Subcommand, ValueEnum};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Parser)]
#[command(version, about = "Boundary element problems with translation-invariant H²-matrices")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Sizes of the matrices G and K, without computing them
    Plan {
        #[command(flatten)]
        common: Common,
        /// Draw the block structure of G
        #[arg(long, value_name = "FILE.svg")]
        picture: Option<PathBuf>,
        /// Also give the balance and the traffic of G divided into this many parts
        #[arg(long, value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
        parts: Option<u32>,
    },
    /// Solve the paper's Dirichlet problem, and measure the L2 error of the Neumann values
    Dirichlet(Solve),
    /// The capacitance C/(4πε₀) in the mesh's unit of length, and the matrix of several conductors
    Capacitance(Capacitance),
    /// Scattering of a plane wave of sound or of light, and its total cross-section
    Scatter(Scatter),
}

#[derive(Args)]
struct Capacitance {
    #[command(flatten)]
    solve: Solve,
    /// More files, each with its own conductors
    more: Vec<PathBuf>,
    /// The mesh's unit of length; also gives farads
    #[arg(long, value_enum, ignore_case = true)]
    unit: Option<capacitance::Unit>,
    /// Write the capacitance matrix, in farads if there is a unit
    #[arg(long, value_name = "FILE.csv")]
    matrix: Option<PathBuf>,
    /// Add a grounded plane at this z
    #[arg(long, value_name = "Z", allow_hyphen_values = true, value_parser = |text: &str| within(text, -1e60, 1e60))]
    ground_plane: Option<f64>,
    /// Refine the mesh until the result has this relative error
    #[arg(long, value_name = "A", conflicts_with = "paper", allow_hyphen_values = true, value_parser = |text: &str| within(text, 1e-6, 0.1))]
    accuracy: Option<f64>,
}

fn within(text: &str, least: f64, most: f64) -> Result<f64> {
    let number = text.parse()?;
    anyhow::ensure!((least..=most).contains(&number), "it must be from {least:e} to {most:e}");
    Ok(number)
}

#[derive(Args)]
struct Scatter {
    #[command(flatten)]
    solve: Solve,
    /// The wavenumber, in radians per unit of length
    #[arg(long, value_name = "K", allow_negative_numbers = true)]
    wavenumber: f64,
    /// The condition on the surface
    #[arg(long, value_enum, default_value_t = Boundary::Soft)]
    boundary: Boundary,
    /// An electromagnetic wave on a perfect conductor; also gives the backscatter
    #[arg(long, conflicts_with = "boundary")]
    maxwell: bool,
    /// Its electric field, of which the part across the direction counts [default: the axis most across]
    #[arg(long, value_name = "X,Y,Z", requires = "maxwell", alias = "polarization", allow_hyphen_values = true, value_parser = direction)]
    polarisation: Option<[f64; 3]>,
    /// The direction in which the wave travels
    #[arg(long, value_name = "X,Y,Z", default_value = "0,0,1", allow_hyphen_values = true, value_parser = direction)]
    direction: [f64; 3],
    /// Write the far field around the body: a polar plot if the name ends in .svg, and otherwise CSV
    #[arg(long, value_name = "FILE")]
    pattern: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Boundary {
    /// No pressure
    Soft,
    /// No normal velocity
    Hard,
}

/// The unit vector along three numbers.
fn direction(text: &str) -> Result<[f64; 3]> {
    let numbers =
        text.split(',').map(|number| number.trim().parse()).collect::<Result<Vec<f64>, _>>()?;
    let Ok(numbers) = <[f64; 3]>::try_from(numbers) else {
        anyhow::bail!("it must be three numbers")
    };
    let length = numbers[0].hypot(numbers[1]).hypot(numbers[2]);
    anyhow::ensure!(length > 0.0 && length.is_finite(), "it must be finite and not zero");
    Ok(numbers.map(|x| x / length))
}

#[derive(Args)]
struct Solve {
    #[command(flatten)]
    common: Common,
    /// Write the solution for ParaView
    #[arg(long, value_name = "FILE.vtu")]
    out: Option<PathBuf>,
    /// Also estimate the matrix's error from exact rows
    #[arg(long)]
    estimate: bool,
}

#[derive(Args)]
struct Common {
    /// A Gmsh, STL, OBJ, OFF, PLY or FastCap file, or sphere:N or cuboid:N with N triangles
    mesh: PathBuf,
    /// The relative tolerance of the matrix [default: from the mesh width, or 1e-4]
    #[arg(long, value_name = "T", conflicts_with = "paper", allow_negative_numbers = true)]
    tol: Option<f64>,
    /// Use the paper's method, with its settings for this shape and size
    #[arg(long)]
    paper: bool,
    /// The number of threads; 0 for OMP_NUM_THREADS, or else one per core
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: usize,
    /// Force a path through the vector kernels
    #[arg(long, value_enum, default_value_t = Path::Auto)]
    simd: Path,
    /// Refuse jobs that need more memory than this [default: what is available]
    #[arg(long, value_name = "MiB")]
    max_memory: Option<u64>,
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Path {
    Auto,
    Portable,
    Avx2,
    Avx512,
    Neon,
}

fn run(command: &Command) -> Result<()> {
    let (common, outputs) = match command {
        Command::Plan { common, picture, .. } => (common, [picture, &None]),
        Command::Dirichlet(solve) => (&solve.common, [&solve.out, &None]),
        Command::Capacitance(Capacitance { solve, matrix, .. }) => {
            (&solve.common, [&solve.out, matrix])
        }
        Command::Scatter(Scatter { solve, pattern, .. }) => (&solve.common, [&solve.out, pattern]),
    };
    let outputs: Vec<_> = outputs.into_iter().filter_map(Option::as_deref).collect();
    // Pressures on a hard body and currents cannot cross hanging nodes.
    let continuous = matches!(command, Command::Scatter(args) if args.maxwell || args.boundary == Boundary::Hard);
    let more = if let Command::Capacitance(args) = command { &args.more[..] } else { &[] };
    let mut job = job::Job::new(common, more, &outputs, !continuous)?;
    match command {
        Command::Plan { picture, parts, .. } => dirichlet::plan(&job, picture.as_deref(), *parts),
        Command::Dirichlet(solve) => dirichlet::solve(&mut job, solve),
        Command::Capacitance(args) => capacitance::solve(&job, args),
        Command::Scatter(args) if args.maxwell => conductor::solve(&mut job, args),
        Command::Scatter(args) => scatter::solve(&mut job, args),
    }?;
    let report = job.finish();
    let text = if common.json { format!("{report:#}\n") } else { report::readable(&report) };
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

fn main() -> ExitCode {
    match run(&Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("ti-h2: {error:#}");
            ExitCode::FAILURE
        }
    }
}

//! Makes the C libraries, for the Makefile and for CMake. Plain `rustc` compiles it.
//!
//! Usage: `archive SOURCE FOLDER [bare]`. It leaves `libti_h2.a` or `ti_h2.lib` in the folder, and unless it is bare or for
//! MSVC, a shared library. It heeds `CARGO`, `RUSTC`, `CC`, `AR`, `OBJCOPY` and `CARGO_TARGET_DIR`, and for another
//! platform `RUST_TARGET`.
//!
//! A raw Rust archive exports its runtime, and a weak sqrt, fma and more that would replace the host's. So the archive holds
//! one object, in which only `ti_h2_*` is global. With ELF, a partial link and objcopy make that. Elsewhere, or with `OBJCOPY`
//! empty, link-time optimisation does, which needs no binutils, takes longer, and leaves two names of Rust's runtime global.

use std::error::Error;
use std::path::{Path, PathBuf, absolute};
use std::process::Command;
use std::{env, fs};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The program that a `variable` names, with any flags after it.
fn tool(variable: &str, usual: &str) -> Command {
    let line =
        env::var(variable).ok().filter(|line| !line.trim().is_empty()).unwrap_or(usual.into());
    // A path may hold spaces.
    let words: Vec<&str> =
        if Path::new(&line).is_file() { vec![&line] } else { line.split_whitespace().collect() };
    let mut command = Command::new(words[0]);
    command.args(&words[1..]);
    command
}

fn run(command: &mut Command) -> Result<()> {
    let status = command.status().map_err(|cause| format!("{command:?}: {cause}"))?;
    status.success().then_some(()).ok_or_else(|| format!("{command:?}: {status}").into())
}

struct Job {
    source: PathBuf,
    folder: PathBuf,
    bare: bool,
    /// Rust's name of the platform, and whether it was asked for.
    triple: String,
    cross: bool,
}

impl Job {
    fn new() -> Result<Self> {
        let arguments: Vec<_> = env::args_os().skip(1).collect();
        let [source, folder, rest @ ..] = &arguments[..] else {
            return Err("usage: archive SOURCE FOLDER [bare]".into());
        };
        let asked = env::var("RUST_TARGET").ok().filter(|triple| !triple.is_empty());
        let host = String::from_utf8(
            tool("RUSTC", "rustc").args(["--print", "host-tuple"]).output()?.stdout,
        )?;
        let (cross, triple) = (asked.is_some(), asked.unwrap_or(host.trim().into()));
        Ok(Self {
            source: absolute(source)?,
            folder: absolute(folder)?,
            bare: !rest.is_empty(),
            triple,
            cross,
        })
    }

    /// Runs cargo, with more `flags` for the compiler. Returns the folder of its output.
    fn compile(&self, optimised: bool, flags: &[&str]) -> Result<PathBuf> {
        let build = absolute(
            env::var_os("CARGO_TARGET_DIR").map_or(self.source.join("target"), PathBuf::from),
        )?;
        let mut cargo = tool("CARGO", "cargo");
        // From there, it finds the vendored crates of a source archive.
        cargo.current_dir(&self.source).env("CARGO_TARGET_DIR", &build);
        cargo.args([
            "rustc",
            "--lib",
            "--profile",
            "library",
            "--crate-type",
            "staticlib",
            "--features",
            "capi",
        ]);
        if self.bare {
            cargo
                .args(["--no-default-features", "--features", "panic-handler"])
                .env("CARGO_PROFILE_LIBRARY_PANIC", "abort");
        }
        if optimised {
            cargo
                .env("CARGO_PROFILE_LIBRARY_LTO", "fat")
                .env("CARGO_PROFILE_LIBRARY_CODEGEN_UNITS", "1");
        }
        if self.cross {
            cargo.args(["--target", &self.triple]);
        }
        run(cargo.arg("--").args(flags))?;
        Ok(build.join(if self.cross { &self.triple } else { "" }).join("library"))
    }

    fn link_partly(&self, object: &Path) -> Result<()> {
        let mut link = tool("CC", "cc");
        link.args(["-r", "-nostdlib", "-Wl,--gc-sections", "-o"]).arg(object);
        let header = fs::read_to_string(self.source.join("include/ti_h2.h"))?;
        let names =
            header.lines().filter_map(|line| line.split_once('(')?.0.rsplit([' ', '*']).next());
        link.args(
            names.filter(|name| name.starts_with("ti_h2_")).map(|name| format!("-Wl,-u,{name}")),
        );
        if self.bare {
            let memory = self.folder.join("memory.o");
            let flags = ["-O3", "-fPIC", "-ffreestanding", "-fno-stack-protector", "-c", "-o"];
            run(tool("CC", "cc")
                .args(flags)
                .arg(&memory)
                .arg(self.source.join("packaging/freestanding.c")))?;
            link.arg(memory);
        }
        run(link.arg(self.compile(false, &[])?.join("libti_h2.a")))?;
        let sections =
            [".llvmbc", ".llvmcmd", ".group"].map(|name| format!("--remove-section={name}"));
        let flags =
            ["--wildcard", "--keep-global-symbol=ti_h2_*", "--strip-debug", "--strip-unneeded"];
        run(tool("OBJCOPY", "objcopy").args(flags).args(sections).arg(object))
    }

    fn optimise_whole(&self, object: &Path) -> Result<()> {
        // The object stays among cargo's own files, since cargo would not make it again if it were gone.
        let build = self.compile(true, &["--emit=obj"])?.join("deps");
        let objects = fs::read_dir(&build)?.flatten().filter(|file| {
            let name = file.file_name().to_string_lossy().into_owned();
            name.starts_with("ti_h2-")
                && name.matches('.').count() == 1
                && (name.ends_with(".o") || name.ends_with(".obj"))
        });
        let newest =
            objects.max_by_key(|file| file.metadata().and_then(|data| data.modified()).ok());
        fs::copy(newest.ok_or("rustc left no object")?.path(), object)?;
        Ok(())
    }

    /// The flags for the system's libraries that `packaging/system-libraries` lists.
    fn system_libraries(&self, system: &str) -> Result<Vec<String>> {
        let list = fs::read_to_string(self.source.join("packaging/system-libraries"))?;
        let line = list.lines().find_map(|line| line.strip_prefix(system)).unwrap_or("");
        Ok(line.split_whitespace().map(|name| format!("-l{name}")).collect())
    }

    fn make(&self) -> Result<()> {
        fs::create_dir_all(&self.folder)?;
        let is = |word: &str| self.triple.contains(word);
        let (system, shared, flags): (_, _, &[&str]) = match (is("windows"), is("apple")) {
            (true, _) => (
                "windows:",
                "libti_h2.dll",
                &[
                    "-shared",
                    "-static-libgcc",
                    "-Wl,--export-all-symbols,--out-implib,libti_h2.dll.a",
                ],
            ),
            (_, true) => (
                "apple:",
                "libti_h2.dylib",
                &["-dynamiclib", "-Wl,-install_name,@rpath/libti_h2.dylib"],
            ),
            // The number is raised only if the C interface ever breaks.
            _ => ("other:", "libti_h2.so", &["-shared", "-Wl,-soname,libti_h2.so.0,-z,defs"]),
        };
        let (elf, object) = (system == "other:", self.folder.join("ti_h2.o"));
        match elf && env::var_os("OBJCOPY").is_none_or(|name| !name.is_empty()) {
            true => self.link_partly(&object)?,
            false => self.optimise_whole(&object)?,
        }
        if is("msvc") {
            return run(tool("AR", "lib").current_dir(&self.folder).args([
                "/nologo",
                "/out:ti_h2.lib",
                "ti_h2.o",
            ]));
        }
        if !self.bare {
            let libraries = self.system_libraries(system)?;
            run(tool("CC", "cc")
                .current_dir(&self.folder)
                .args(flags)
                .arg(&object)
                .args(libraries)
                .args(["-o", shared]))?;
            if elf {
                let name = self.folder.join("libti_h2.so.0");
                // It may not be there yet.
                let _ = fs::remove_file(&name);
                fs::copy(self.folder.join(shared), name)?;
            }
        }
        // Its time tells make that all is done. Its one member is replaced.
        run(tool("AR", "ar").current_dir(&self.folder).args(["rcs", "libti_h2.a", "ti_h2.o"]))
    }
}

fn main() -> std::process::ExitCode {
    match Job::new().and_then(|job| job.make()) {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("archive: {error}");
            std::process::ExitCode::FAILURE
        }
    }
}

//! From the caller's problem and its terms to the library's.

use super::boundary::{Input, array, check_pointer, choose, read};
use super::callbacks::Host;
use super::constants::*;
use super::convert::indices;
use super::inputs::{ti_h2_problem, ti_h2_term, ti_h2_term_factors};
use crate::error::{Result, ensure};
use crate::linalg::{Side, Sides};
use crate::operator::MAX_TERMS;
use crate::{Factors, Kernel, Problem, Sparse, Term};
use core::fmt::Arguments;

impl ti_h2_term {
    /// Without its factors. `name` is for messages.
    fn convert<'a, 'k>(&self, host: &'k Host, name: Arguments) -> Result<Term<'a, 'k>> {
        let kernels = [
            (TI_H2_LAPLACE, Kernel::Laplace),
            (TI_H2_HELMHOLTZ, Kernel::Helmholtz(self.wavenumber)),
            (TI_H2_MAXWELL, Kernel::Maxwell(self.wavenumber)),
            (TI_H2_YUKAWA, Kernel::Yukawa(self.wavenumber[0])),
            (
                TI_H2_KELVIN,
                Kernel::Kelvin { shear_modulus: self.modulus, poisson_ratio: self.poisson_ratio },
            ),
            (TI_H2_STOKES, Kernel::Stokes(self.modulus)),
            (TI_H2_CUSTOM, Kernel::Custom(host)),
        ];
        let kernel = choose(&kernels, self.kernel, format_args!("{name}.kernel"))?;
        let custom = self.kernel == TI_H2_CUSTOM;
        ensure!(
            !custom || self.kernel_function.is_some(),
            NullPointer,
            "{name}.kernel_function is NULL"
        );
        ensure!(
            custom || self.kernel_function.is_none(),
            InvalidArgument,
            "{name}.kernel_function is set, but kernel is not TI_H2_CUSTOM"
        );
        ensure!(
            self.entry.is_none() || self.block.is_none(),
            InvalidArgument,
            "{name}.entry and {name}.block are both set"
        );
        ensure!(
            self.kernel != TI_H2_YUKAWA || self.wavenumber[1] == 0.0,
            InvalidArgument,
            "Yukawa's wavenumber must be real"
        );
        for (count, least, field) in
            [(self.components, 1, "components"), (self.column_components, 0, "column_components")]
        {
            ensure!(
                (least..=6).contains(&count),
                InvalidArgument,
                "{name}.{field} is {count}, not {least} to 6"
            );
        }
        let Self { coefficient, normal, offset, .. } = *self;
        let near = (self.entry.is_some() || self.block.is_some()).then_some(host as _);
        Ok(Term { near, coefficient, normal, offset, ..Term::new(kernel) })
    }
}

impl ti_h2_term_factors {
    /// For so many `unknowns`, and a kernel with so many `components` on their side.
    unsafe fn convert<'a>(
        &self,
        unknowns: usize,
        components: usize,
        name: Arguments,
    ) -> Result<Option<Factors<'a>>> {
        ensure!(
            (0..=6).contains(&self.components),
            InvalidArgument,
            "{name}.components is {}, not 0 to 6",
            self.components
        );
        // A side without unknowns still takes its shape from them.
        if self.values.is_null() && self.components == 0 && self.is_complex == 0 {
            return Ok(None);
        }
        let shape = Factors {
            values: &[],
            components: self.components as usize,
            complex: self.is_complex != 0,
        };
        let len = unknowns.saturating_mul(shape.doubles(components));
        // SAFETY: the module's contract.
        let values = unsafe { array(self.values, len, format_args!("{name}.values"))? };
        Ok(Some(Factors { values, ..shape }))
    }
}

impl ti_h2_problem {
    /// Its own kernel and callbacks, as a term.
    fn own(&self) -> ti_h2_term {
        ti_h2_term {
            kernel: self.kernel,
            is_complex: self.is_complex,
            wavenumber: self.wavenumber,
            modulus: self.modulus,
            poisson_ratio: self.poisson_ratio,
            entry: self.entry,
            block: self.block,
            kernel_function: self.kernel_function,
            context: self.context,
            thread_safe: self.thread_safe,
            symmetric: self.symmetric,
            components: self.components,
            column_components: self.column_components.try_into().unwrap_or(-1),
            ..ti_h2_term::defaults()
        }
    }

    /// Term `k` of an array of the caller's version of the struct.
    unsafe fn term(&self, k: usize) -> Result<ti_h2_term> {
        check_pointer(self.terms, "problem.terms")?;
        // SAFETY: the module's contract; reading the first term checks the size that they all have.
        unsafe {
            let size = read(self.terms, "problem.terms")?.size;
            read(self.terms.byte_add(k * size), "a term of problem.terms")
        }
    }

    /// The callbacks of each term, or else its own.
    pub(super) unsafe fn hosts(&self) -> Result<heapless::Vec<Host, MAX_TERMS>> {
        ensure!(
            self.term_count <= MAX_TERMS,
            InvalidArgument,
            "problem.term_count is {}, over {MAX_TERMS}",
            self.term_count
        );
        let term = |k: usize| match self.term_count {
            0 => Ok(self.own()),
            // SAFETY: the module's contract.
            _ => unsafe { self.term(k) },
        };
        (0..self.term_count.max(1)).map(|k| Ok(Host::new(&term(k)?, self.callback_base))).collect()
    }

    /// Its terms, or else its own kernel as one, with their callbacks and no factors.
    pub(super) unsafe fn callbacks<'k>(
        &self,
        hosts: &'k [Host],
    ) -> Result<heapless::Vec<Term<'static, 'k>, MAX_TERMS>> {
        choose(&[(0, ()), (1, ())], self.callback_base, "problem.callback_base")?;
        let term = |(k, host)| match self.term_count {
            0 => self.own().convert(host, format_args!("problem")),
            // SAFETY: the module's contract.
            _ => unsafe { self.term(k)? }.convert(host, format_args!("terms[{k}]")),
        };
        hosts.iter().enumerate().map(term).collect()
    }

    /// Runs `work` with the library's form of it. `hosts` are those of [`Self::hosts`].
    pub(super) unsafe fn converted<'k, T>(
        &self,
        hosts: &'k [Host],
        work: impl FnOnce(&Problem<'_, 'k>) -> Result<T>,
    ) -> Result<T> {
        let own = self.own().convert(&hosts[0], format_args!("problem"))?;
        choose(&[(0, ()), (1, ())], self.callback_base, "problem.callback_base")?;
        let mut terms = heapless::Vec::<Term, MAX_TERMS>::new();
        // SAFETY: the module's contract; a `ti_h2_mirror` is laid out as a `Mirror`.
        unsafe {
            let rows = read(self.rows, "problem.rows")?.convert("rows")?;
            let columns = if self.columns.is_null() {
                rows
            } else {
                read(self.columns, "problem.columns")?.convert("columns")?
            };
            for (k, host) in hosts.iter().enumerate().take(self.term_count) {
                let given = self.term(k)?;
                let term = given.convert(host, format_args!("terms[{k}]"))?;
                let alone = Problem::new(term.kernel, rows, columns);
                let factors = |side: Side, name: &str| {
                    let (unknowns, components) =
                        (alone.unknowns()[side], alone.traits().size()[side]);
                    Sides::new(given.row_factors, given.column_factors)[side].convert(
                        unknowns,
                        components,
                        format_args!("terms[{k}].{name}"),
                    )
                };
                let (row_factors, column_factors) = (
                    factors(Side::Rows, "row_factors")?,
                    factors(Side::Columns, "column_factors")?,
                );
                terms.extend([Term { row_factors, column_factors, ..term }]);
            }
            let mut problem = Problem {
                near: own.near,
                terms: &terms,
                ..Problem::new(own.kernel, rows, columns)
            };
            problem.jump = self.jump;
            problem.mirrors = array(self.mirrors.cast(), self.mirror_count, "problem.mirrors")?;
            if !self.diagonal.is_null() {
                let len = problem
                    .sizes()
                    .rows
                    .min(problem.sizes().columns)
                    .saturating_mul(problem.parts());
                problem.diagonal = Some(array(self.diagonal, len, "problem.diagonal")?);
            }
            let (count, format) =
                (self.sparse_count, [self.sparse_index_bytes, self.sparse_index_base]);
            problem.sparse = Some(Sparse {
                rows: indices(
                    self.sparse_rows,
                    count,
                    format,
                    format_args!("problem.sparse_rows"),
                )?,
                columns: indices(
                    self.sparse_columns,
                    count,
                    format,
                    format_args!("problem.sparse_columns"),
                )?,
                values: array(
                    self.sparse_values,
                    count.saturating_mul(problem.parts()),
                    "problem.sparse_values",
                )?,
            });
            work(&problem)
        }
    }
}

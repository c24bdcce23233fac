//! How values are encoded. A whole number takes as many bytes as it needs, and a double eight. A list is its length
//! and then its items; in a list of numbers, those have their full width.

use super::{Reader, Writer};
use crate::memory::Plain;

pub(crate) trait Record<'a>: Copy + 'a {
    fn write(&self, to: &mut Writer);
    fn read(from: &mut Reader<'_, 'a>) -> Self;

    fn write_all(items: &[Self], to: &mut Writer) {
        to.put(&items.len());
        items.iter().for_each(|item| item.write(to));
    }

    fn read_all(from: &mut Reader<'_, 'a>) -> &'a [Self] {
        let len = from.len(1);
        from.list(len, Self::read)
    }
}

/// Saves a struct as these fields, in this order. Any others come from the value after the dots.
macro_rules! record {
    ($type:ty { $($field:ident),* $(, ..$rest:expr)? }) => {
        impl<'a> $crate::store::Record<'a> for $type {
            fn write(&self, to: &mut $crate::store::Writer) {
                $(to.put(&self.$field);)*
            }

            fn read(from: &mut $crate::store::Reader<'_, 'a>) -> Self {
                Self { $($field: from.get()),* $(, ..$rest)? }
            }
        }
    };
}

/// Saves a value as its place among these.
macro_rules! choice {
    ($type:ty [$($value:expr),*]) => {
        impl<'a> $crate::store::Record<'a> for $type {
            fn write(&self, to: &mut $crate::store::Writer) {
                to.put(&[$($value),*].iter().position(|value| value == self).unwrap_or(0));
            }

            fn read(from: &mut $crate::store::Reader<'_, 'a>) -> Self {
                let values = [$($value),*];
                values[from.at_most(values.len() - 1, "a choice")]
            }
        }
    };
}

/// The methods for lists of a [`Plain`] type that lies in memory as it is saved.
macro_rules! raw {
    () => {
        fn write_all(items: &[Self], to: &mut $crate::store::Writer) {
            to.array(items)
        }

        fn read_all(from: &mut $crate::store::Reader<'_, 'a>) -> &'a [Self] {
            from.array()
        }
    };
}
pub(crate) use {choice, raw, record};

impl Writer<'_> {
    /// See [`Reader::array`].
    pub fn array<T: Plain>(&mut self, items: &[T]) {
        self.put(&items.len());
        // SAFETY: `T` has no padding.
        self.bytes(unsafe {
            core::slice::from_raw_parts(items.as_ptr().cast(), size_of_val(items))
        });
    }
}

macro_rules! whole {
    ($($type:ty),*) => {$(
        impl<'a> Record<'a> for $type {
            fn write(&self, to: &mut Writer) {
                to.number((*self).into())
            }

            fn read(from: &mut Reader<'_, 'a>) -> Self {
                from.at_most(Self::MAX as usize, "a number") as Self
            }

            raw!();
        }
    )*};
}
whole!(u8, u16, u32);
choice!(bool [false, true]);

impl<'a> Record<'a> for usize {
    fn write(&self, to: &mut Writer) {
        to.number(*self as u64)
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        from.at_most(usize::MAX, "a number")
    }

    fn write_all(items: &[Self], to: &mut Writer) {
        if size_of::<usize>() == 8 {
            return to.array(items);
        }
        to.put(&items.len());
        items.iter().for_each(|&item| to.bytes(&(item as u64).to_le_bytes()));
    }

    fn read_all(from: &mut Reader<'_, 'a>) -> &'a [Self] {
        if size_of::<usize>() == 8 {
            return from.array();
        }
        let len = from.len(8);
        from.list(len, |from| {
            let number = usize::try_from(u64::from_le_bytes([(); 8].map(|()| from.byte())));
            from.require(number.is_ok(), "a number");
            number.unwrap_or(0)
        })
    }
}

impl<'a> Record<'a> for f64 {
    fn write(&self, to: &mut Writer) {
        to.bytes(&self.to_le_bytes())
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        Self::from_le_bytes([(); 8].map(|()| from.byte()))
    }

    raw!();
}

/// A list of these is one of all their items.
impl<'a, T: Record<'a>, const N: usize> Record<'a> for [T; N] {
    fn write(&self, to: &mut Writer) {
        self.iter().for_each(|item| item.write(to))
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        core::array::from_fn(|_| from.get())
    }

    fn write_all(items: &[Self], to: &mut Writer) {
        T::write_all(items.as_flattened(), to)
    }

    fn read_all(from: &mut Reader<'_, 'a>) -> &'a [Self] {
        T::read_all(from).as_chunks().0
    }
}

impl<'a, A: Record<'a>, B: Record<'a>> Record<'a> for (A, B) {
    fn write(&self, to: &mut Writer) {
        self.0.write(to);
        self.1.write(to);
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        (from.get(), from.get())
    }
}

impl<'a, T: Record<'a>> Record<'a> for Option<T> {
    fn write(&self, to: &mut Writer) {
        to.put(&self.is_some());
        self.iter().for_each(|value| value.write(to));
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        from.get::<bool>().then(|| from.get())
    }
}

impl<'a, T: Record<'a>> Record<'a> for &'a [T] {
    fn write(&self, to: &mut Writer) {
        T::write_all(self, to)
    }

    fn read(from: &mut Reader<'_, 'a>) -> Self {
        T::read_all(from)
    }
}

//! Values that can be stored in a pool.

use crate::{Marker, Result};

/// A value with a fixed layout of words. Declare one with [`plain!`](crate::plain).
///
/// Any words decode to some value, so nothing read from a pool is undefined behaviour.
pub trait Plain: Copy + Send + Sync + 'static {
    /// How many words `encode` gives and `decode` takes.
    const WORDS: usize;

    /// Gives the value's words, in order.
    fn encode(&self, put: &mut impl FnMut(u64));

    /// Builds the value from its words.
    fn decode(take: &mut impl FnMut() -> u64) -> Self;

    /// Marks the blocks this value keeps alive.
    fn trace(&self, _marker: &mut Marker) -> Result<()> {
        Ok(())
    }
}

/// Declares a struct whose fields are stored in order, each in whole words.
///
/// ```
/// oncelog_pmcore::plain! {
///     /// One payment.
///     #[derive(Debug, PartialEq)]
///     pub struct Payment {
///         pub account: u32,
///         pub cents: i64,
///     }
/// }
/// assert_eq!(<Payment as oncelog_pmcore::Plain>::WORDS, 2);
/// ```
#[macro_export]
macro_rules! plain {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident $(<$($param:ident),+>)? {
            $($(#[$field_meta:meta])* $field_vis:vis $field:ident: $type:ty),+ $(,)?
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Copy)]
        $vis struct $name $(<$($param: $crate::Plain),+>)? {
            $($(#[$field_meta])* $field_vis $field: $type),+
        }

        impl $(<$($param: $crate::Plain),+>)? $crate::Plain for $name $(<$($param),+>)? {
            const WORDS: usize = 0 $(+ <$type as $crate::Plain>::WORDS)+;

            #[inline]
            fn encode(&self, put: &mut impl FnMut(u64)) {
                $($crate::Plain::encode(&self.$field, put);)+
            }

            #[inline]
            fn decode(take: &mut impl FnMut() -> u64) -> Self {
                Self { $($field: $crate::Plain::decode(take)),+ }
            }

            fn trace(&self, marker: &mut $crate::Marker) -> $crate::Result<()> {
                $($crate::Plain::trace(&self.$field, marker)?;)+
                Ok(())
            }
        }
    };
}

macro_rules! scalars {
    ($($type:ty: $to_word:expr, $from_word:expr;)+) => {$(
        impl Plain for $type {
            const WORDS: usize = 1;

            #[inline]
            fn encode(&self, put: &mut impl FnMut(u64)) {
                put($to_word(*self));
            }

            #[inline]
            fn decode(take: &mut impl FnMut() -> u64) -> Self {
                $from_word(take())
            }
        }
    )+};
}

scalars! {
    u64: |value| value, |word| word;
    u32: u64::from, |word| word as u32;
    i64: i64::cast_unsigned, u64::cast_signed;
    f64: f64::to_bits, f64::from_bits;
    bool: u64::from, |word| word != 0;
}

macro_rules! tuples {
    ($(($($name:ident $index:tt),*))+) => {$(
        #[allow(unused_variables, clippy::unused_unit, reason = "the empty tuple has no fields")]
        impl<$($name: Plain),*> Plain for ($($name,)*) {
            const WORDS: usize = 0 $(+ $name::WORDS)*;

            #[inline]
            fn encode(&self, put: &mut impl FnMut(u64)) {
                $(self.$index.encode(put);)*
            }

            #[inline]
            fn decode(take: &mut impl FnMut() -> u64) -> Self {
                ($($name::decode(take),)*)
            }

            fn trace(&self, marker: &mut Marker) -> Result<()> {
                $(self.$index.trace(marker)?;)*
                Ok(())
            }
        }
    )+};
}

tuples! { () (A 0, B 1) (A 0, B 1, C 2) (A 0, B 1, C 2, D 3) }

impl<T: Plain, const N: usize> Plain for [T; N] {
    const WORDS: usize = N * T::WORDS;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        self.iter().for_each(|item| item.encode(put));
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        std::array::from_fn(|_| T::decode(take))
    }

    fn trace(&self, marker: &mut Marker) -> Result<()> {
        self.iter().try_for_each(|item| item.trace(marker))
    }
}

impl<T: Plain> Plain for Option<T> {
    const WORDS: usize = 1 + T::WORDS;

    fn encode(&self, put: &mut impl FnMut(u64)) {
        put(u64::from(self.is_some()));
        match self {
            Some(value) => value.encode(put),
            None => (0..T::WORDS).for_each(|_| put(0)),
        }
    }

    fn decode(take: &mut impl FnMut() -> u64) -> Self {
        let (present, value) = <(bool, T)>::decode(take);
        present.then_some(value)
    }

    fn trace(&self, marker: &mut Marker) -> Result<()> {
        self.as_ref().map_or(Ok(()), |value| value.trace(marker))
    }
}

//! The memory behind the pointers in a struct that C is shown.

use std::{any::Any, ptr};

use epoc::Number;

use crate::text::{Text, c_string};

#[derive(Default)]
pub(crate) struct Arena(Vec<Box<dyn Any>>);

impl Arena {
    pub(crate) fn array<T: 'static>(&mut self, items: Vec<T>) -> *const T {
        let first = if items.is_empty() { ptr::null() } else { items.as_ptr() };
        self.0.push(Box::new(items));
        first
    }

    pub(crate) fn one<T: 'static>(&mut self, item: T) -> *const T {
        self.array(vec![item])
    }

    /// A pointer to the C struct that `new` makes of this value, or null.
    pub(crate) fn view<T, V: 'static>(
        &mut self,
        value: Option<&T>,
        new: fn(&T, &mut Self) -> V,
    ) -> *const V {
        let views = value.into_iter().map(|value| new(value, self)).collect();
        self.array(views)
    }

    /// A [`list`](Self::list) of the C structs that `new` makes of these values.
    pub(crate) fn views<T, V: 'static>(
        &mut self,
        values: &[T],
        new: fn(&T, &mut Self) -> V,
    ) -> *const *const V {
        let views = values.iter().map(|value| new(value, self)).collect();
        self.list(views)
    }

    /// An array of pointers, so that its layout stays the same when the items' struct grows.
    pub(crate) fn list<T: 'static>(&mut self, items: Vec<T>) -> *const *const T {
        let count = items.len();
        let first = self.array(items);
        self.array((0..count).map(|at| first.wrapping_add(at)).collect())
    }

    pub(crate) fn text<'a>(&mut self, text: impl Into<Option<&'a str>>) -> Text {
        let Some(text) = text.into() else { return Text::default() };
        Text(self.array(c_string(text).into_bytes_with_nul()).cast())
    }

    pub(crate) fn number(&mut self, number: impl Into<Option<Number>>) -> Text {
        self.text(number.into().as_ref().map(Number::as_str))
    }
}

/// A struct that C keeps until it frees it. A pointer to the whole is a pointer to `view`.
#[repr(C)]
pub(crate) struct Snapshot<T> {
    view: T,
    arena: Arena,
}

impl<T> Snapshot<T> {
    pub(crate) fn hand_over(build: impl FnOnce(&mut Arena) -> T) -> *mut T {
        let mut arena = Arena::default();
        Box::into_raw(Box::new(Self { view: build(&mut arena), arena })).cast()
    }

    /// # Safety
    /// `view` is null, or came from [`hand_over`](Self::hand_over) and is not used again.
    pub(crate) unsafe fn free(view: *mut T) {
        if !view.is_null() {
            // SAFETY: by the caller's promise.
            drop(unsafe { Box::from_raw(view.cast::<Self>()) });
        }
    }
}

/// The value of a struct's `size`.
pub(crate) const fn size<T>() -> u32 {
    size_of::<T>() as u32
}

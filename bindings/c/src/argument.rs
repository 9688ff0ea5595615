//! Reads the arguments that C passes, and refuses those that are visibly wrong.

use std::{ffi::CStr, ptr, slice};

use epoc::Number;

use crate::{
    error::{EPOC_ERROR_NUMBER, Error, Result},
    text::Text,
};

/// No struct will grow this large, so a larger `size` was probably left uninitialised.
const MAX_STRUCT_BYTES: usize = 4096;
/// More than any directory or recording.
const MAX_ARRAY_BYTES: usize = 128 << 20;

impl Text {
    pub(crate) fn bytes(&self, name: &str) -> Result<&[u8]> {
        required((!self.0.is_null()).then_some(()), name)?;
        // SAFETY: the header makes it a C string that lasts for the call.
        Ok(unsafe { CStr::from_ptr(self.0) }.to_bytes())
    }

    pub(crate) fn text(&self, name: &str) -> Result<&str> {
        str::from_utf8(self.bytes(name)?).map_err(|error| {
            Error::argument(format!(
                "`{name}` is not UTF-8 at byte {}: convert it",
                error.valid_up_to()
            ))
        })
    }

    pub(crate) fn number(&self, name: &str) -> Result<Number> {
        let number = self.text(name)?.parse();
        number.map_err(|error| Error::new(EPOC_ERROR_NUMBER, format!("`{name}`: {error}")))
    }

    pub(crate) fn optional_text(&self, name: &str) -> Result<Option<&str>> {
        (!self.0.is_null()).then(|| self.text(name)).transpose()
    }

    pub(crate) fn optional_number(&self, name: &str) -> Result<Option<Number>> {
        (!self.0.is_null()).then(|| self.number(name)).transpose()
    }
}

pub(crate) fn required<T>(value: Option<T>, name: &str) -> Result<T> {
    value.ok_or_else(|| Error::argument(format!("`{name}` is NULL, and is required")))
}

/// Makes a handle and gives it to C, which gets NULL if that fails.
pub(crate) fn hand_out<T>(
    out: Option<&mut *mut T>,
    name: &str,
    make: impl FnOnce() -> Result<*mut T>,
) -> Result {
    let out = required(out, name)?;
    *out = ptr::null_mut();
    *out = make()?;
    Ok(())
}

/// Narrows an integer. C passes 32 bits, so that a value out of range is refused and not truncated.
pub(crate) fn narrow<T: TryFrom<i32>>(value: i32, name: &str) -> Result<T> {
    value
        .try_into()
        .map_err(|_| Error::argument(format!("`{name}` is {value}, which is out of range")))
}

/// Copies a struct that begins with its size. Once one has grown, its earlier sizes must be accepted too.
///
/// # Safety
/// `from` is null, or points to a `T` of any release that is as long as it says.
pub(crate) unsafe fn sized<T: Copy>(from: *const T, name: &str) -> Result<T> {
    required((!from.is_null()).then_some(()), name)?;
    // SAFETY: every release of it begins with this field.
    let size = unsafe { from.cast::<u32>().read_unaligned() } as usize;
    if !(size_of::<T>()..=MAX_STRUCT_BYTES).contains(&size) {
        return Err(Error::argument(format!(
            "`{name}` has size {size}: set it to the struct's sizeof"
        )));
    }
    // SAFETY: it is `size` bytes long.
    let later = unsafe { slice::from_raw_parts(from.add(1).cast::<u8>(), size - size_of::<T>()) };
    if later.iter().any(|&byte| byte != 0) {
        return Err(Error::argument(format!(
            "`{name}` sets fields that this library lacks: upgrade it"
        )));
    }
    // SAFETY: it is at least this long.
    Ok(unsafe { from.read_unaligned() })
}

/// # Safety
/// As for [`sized`].
pub(crate) unsafe fn optional_sized<T: Copy>(from: *const T, name: &str) -> Result<Option<T>> {
    // SAFETY: by the caller's promise.
    (!from.is_null()).then(|| unsafe { sized(from, name) }).transpose()
}

/// # Safety
/// `first` is null, or points to `count` items that last for `'a`.
pub(crate) unsafe fn array<'a, T>(first: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    // SAFETY: by the caller's promise, and checked.
    Ok(unsafe { &*checked_array(first.cast_mut(), count, name)? })
}

/// An array that is aligned, not null and of a sane length. An empty one may come as null.
pub(crate) fn checked_array<T>(first: *mut T, count: usize, name: &str) -> Result<*mut [T]> {
    let first = if count == 0 { ptr::dangling_mut() } else { first };
    required((!first.is_null()).then_some(()), name)?;
    if !first.is_aligned() {
        return Err(Error::argument(format!("`{name}` is not aligned for its type")));
    }
    if count > MAX_ARRAY_BYTES / size_of::<T>() {
        let limit = MAX_ARRAY_BYTES >> 20;
        return Err(Error::argument(format!(
            "`{name}` has {count} items, and the limit is {limit} MiB"
        )));
    }
    Ok(ptr::slice_from_raw_parts_mut(first, count))
}

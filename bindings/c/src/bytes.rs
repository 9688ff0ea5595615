//! Bytes

use std::mem;

use crate::{
    argument::{array, required},
    error::{Error, Result, epoc_result},
    last_error::guard,
};

/// Borrowed bytes. `data` may be NULL if `length` is 0. This struct never grows.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct epoc_bytes {
    pub(crate) data: *const u8,
    pub(crate) length: usize,
}

/// Where a callback puts its answer. It lasts for that call, and holds up to 128 MiB.
pub struct epoc_buffer {
    bytes: Vec<u8>,
    is_incomplete: bool,
}

/// Adds to a callback's answer. If this fails, so does the callback, whatever it returns.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn epoc_buffer_append(
    buffer: Option<&mut epoc_buffer>,
    data: *const std::ffi::c_void,
    length: usize,
) -> epoc_result {
    guard(|| {
        let buffer = required(buffer, "buffer")?;
        let was_incomplete = mem::replace(&mut buffer.is_incomplete, true);
        // SAFETY: the caller guarantees the length.
        let data = unsafe { array(data.cast::<u8>(), length, "data") }?;
        if buffer.bytes.len() + length > MAX_ANSWER_BYTES {
            return Err(Error::argument("the answer is over the limit of 128 MiB"));
        }
        buffer.bytes.extend_from_slice(data);
        buffer.is_incomplete = was_incomplete;
        Ok(())
    })
}

/// The largest stored record.
const MAX_ANSWER_BYTES: usize = 128 << 20;

impl epoc_bytes {
    pub(crate) fn of(bytes: &[u8]) -> Self {
        Self { data: bytes.as_ptr(), length: bytes.len() }
    }

    pub(crate) fn to_vec(self, name: &str) -> Result<Vec<u8>> {
        // SAFETY: the header makes it that long, for the call in which C hands it in.
        unsafe { array(self.data, self.length, name) }.map(<[u8]>::to_vec)
    }
}

impl epoc_buffer {
    /// Lets `callback` append to `bytes`, whose memory is reused so that voice needs no allocation.
    pub(crate) fn fill(bytes: &mut Vec<u8>, callback: impl FnOnce(*mut Self) -> Result) -> Result {
        let before = bytes.len();
        let mut buffer = Self { bytes: mem::take(bytes), is_incomplete: false };
        let mut outcome = callback(&raw mut buffer);
        if buffer.is_incomplete {
            outcome = Err(Error::argument("epoc_buffer_append refused a part of the answer"));
        }
        *bytes = buffer.bytes;
        outcome.inspect_err(|_| bytes.truncate(before))
    }
}

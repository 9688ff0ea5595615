//! An example vocoder plug-in: Codec2 at 2400 bit/s, behind `epoc_vocoder.h`.
//!
//! It shares only its bit rate with NVOC. The two cannot decode each other.

use std::{
    ffi::{c_char, c_void},
    panic::{AssertUnwindSafe, catch_unwind},
    ptr,
};

use codec2::{Codec2, Codec2Mode};

const FRAME_MS: usize = 20;
const FRAME_BYTES: usize = 6;

type Speech = [i16; 8 * FRAME_MS];
type Frame = [u8; FRAME_BYTES];

/// `epoc_vocoder`, with each pointer as the reference or box that the header promises it to be.
#[repr(C)]
pub struct Description {
    size: u32,
    version: u32,
    name: *const c_char,
    parameters: *const c_char,
    frame_ms: u32,
    frame_bytes: u32,
    open: extern "C" fn(u32, *const c_char) -> Box<Codec2>,
    close: extern "C" fn(Box<Codec2>),
    encode: extern "C" fn(&mut Codec2, &Speech, &mut Frame) -> i32,
    decode: extern "C" fn(&mut Codec2, &Frame, &mut Speech) -> i32,
    conceal: Option<extern "C" fn(*mut c_void, *mut i16) -> i32>,
}

/// The one symbol that the terminal looks for.
#[unsafe(no_mangle)]
pub extern "C" fn epoc_vocoder_entry() -> &'static Description {
    const DESCRIPTION: &Description = &Description {
        size: size_of::<Description>() as u32,
        version: 1,
        name: c"CODEC2".as_ptr(),
        parameters: ptr::null(),
        frame_ms: FRAME_MS as u32,
        frame_bytes: FRAME_BYTES as u32,
        open,
        close,
        encode,
        decode,
        conceal: None,
    };
    DESCRIPTION
}

extern "C" fn open(_role: u32, _parameters: *const c_char) -> Box<Codec2> {
    Box::new(Codec2::new(Codec2Mode::MODE_2400))
}

extern "C" fn close(_: Box<Codec2>) {}

extern "C" fn encode(codec: &mut Codec2, speech: &Speech, frame: &mut Frame) -> i32 {
    status(|| codec.encode(frame, speech))
}

extern "C" fn decode(codec: &mut Codec2, frame: &Frame, speech: &mut Speech) -> i32 {
    status(|| codec.decode(speech, frame))
}

/// A panic that reached C would end the terminal's process.
fn status(work: impl FnOnce()) -> i32 {
    catch_unwind(AssertUnwindSafe(work)).map_or(-1, |()| 0)
}

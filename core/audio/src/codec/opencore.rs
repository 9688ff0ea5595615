//! The system's opencore-amr encoder, if it is installed. It gives the same bits as the built-in
//! one in a fifth of the time. Its decoder is not used, so that no C code parses network input.
#![expect(unsafe_code, reason = "this is the boundary with C")]

use std::{
    ffi::{c_int, c_void},
    ptr::NonNull,
    sync::LazyLock,
};

use codec_core::codecs::amr::nb::L_FRAME;
use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use super::amr_payload::Frame;

/// The name includes the ABI version. An Android package cannot hold such a name, so Android uses
/// the built-in encoder.
const LIBRARY: &str = "libopencore-amrnb.so.0";

static FUNCTIONS: LazyLock<Option<Functions>> = LazyLock::new(|| {
    Functions::load().inspect_err(|error| tracing::debug!(%error, "no opencore-amr")).ok()
});

struct Functions {
    open: unsafe extern "C" fn(dtx: c_int) -> *mut c_void,
    encode: unsafe extern "C" fn(*mut c_void, c_int, *mut i16, *mut u8, c_int) -> c_int,
    close: unsafe extern "C" fn(*mut c_void),
    _library: Library,
}

impl Functions {
    fn load() -> Result<Self, libloading::Error> {
        // SAFETY: the library is the system's own, and these are the types in its `interf_enc.h`.
        unsafe {
            let library = Library::open(Some(LIBRARY), RTLD_NOW | RTLD_LOCAL)?;
            Ok(Self {
                open: *library.get("Encoder_Interface_init")?,
                encode: *library.get("Encoder_Interface_Encode")?,
                close: *library.get("Encoder_Interface_exit")?,
                _library: library,
            })
        }
    }
}

pub(super) struct Opencore {
    functions: &'static Functions,
    state: NonNull<c_void>,
}

// SAFETY: the state is plain memory that only its owner touches.
unsafe impl Send for Opencore {}

impl Opencore {
    pub(super) fn new() -> Option<Self> {
        let functions = FUNCTIONS.as_ref()?;
        // SAFETY: it takes a flag, and returns a new state or null.
        Some(Self { functions, state: NonNull::new(unsafe { (functions.open)(0) })? })
    }

    /// `mode` is a speech mode. The speech is taken by value, because the library filters it in place.
    pub(super) fn encode(&mut self, mut speech: [i16; L_FRAME], mode: u8) -> Option<Frame> {
        let (state, mut coded) = (self.state.as_ptr(), [0; 64]);
        // SAFETY: it reads one frame, and writes a header byte and at most 31 more.
        unsafe {
            (self.functions.encode)(state, mode.into(), speech.as_mut_ptr(), coded.as_mut_ptr(), 0)
        };
        Frame::new(mode, true, &coded[1..])
    }
}

impl Drop for Opencore {
    fn drop(&mut self) {
        // SAFETY: the state came from `open`, and is not used again.
        unsafe { (self.functions.close)(self.state.as_ptr()) }
    }
}

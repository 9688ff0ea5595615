//! A vocoder in a shared library, behind `plugins/epoc_vocoder.h`.
#![expect(unsafe_code, reason = "this is the boundary with C")]

use std::{
    error::Error,
    ffi::{CString, c_char, c_void},
    mem::ManuallyDrop,
    path::Path,
    ptr::NonNull,
    sync::Arc,
    time::Duration,
};

use libloading::os::unix::{Library, RTLD_LOCAL, RTLD_NOW};

use crate::{Codecs, Decoder, Encoder, Vocoder, VocoderError, pcm};

const ENTRY: &str = "epoc_vocoder_entry";
const VERSION: u32 = 1;
const ENCODER: u32 = 1;
const DECODER: u32 = 2;
/// Longer than any name or parameters that a terminal accepts.
const MAX_TEXT: usize = 256;

/// Loads a plug-in. This runs its code, so the configuration that names it must be as trusted as
/// the program.
pub fn load(path: &Path) -> Result<Arc<dyn Vocoder>, VocoderError> {
    // Given a bare file name, the loader would search the system's folders and not this one.
    let path =
        path.canonicalize().map_err(|error| vocoder_error(format!("{error}: check the path")))?;
    if !path.is_file() {
        return Err(vocoder_error("it is not a file: name the shared library itself"));
    }
    // With RTLD_NOW a missing dependency is an error here, instead of a crash during a call.
    // SAFETY: by naming the library, the integrator declares its initialisers safe to run.
    let library =
        unsafe { Library::open(Some(path.as_path()), RTLD_NOW | RTLD_LOCAL) }.map_err(|error| {
            let cause = error.source().unwrap_or(&error);
            vocoder_error(format!(
                "it does not load ({cause}): it must be a shared library built for this machine"
            ))
        })?;
    // SAFETY: this is the type that the header gives the symbol.
    let entry = unsafe { library.get::<Option<unsafe extern "C" fn() -> *const Table>>(ENTRY) };
    let entry = entry.ok().and_then(|entry| *entry).ok_or_else(|| {
        vocoder_error(format!(
            "it does not export {ENTRY}: define that as epoc_vocoder.h declares it"
        ))
    })?;
    // The library is never unloaded: it may start threads, and a call into it may never return.
    let _ = ManuallyDrop::new(library);
    // SAFETY: the library stays loaded, and the header specifies what the function returns.
    let plugin: Arc<dyn Vocoder> = Arc::new(unsafe { Plugin::describe(entry()) }?);
    Codecs::new().add(Arc::clone(&plugin))?;
    Ok(plugin)
}

/// A vocoder that is linked into the program, and so needs no loading.
///
/// # Safety
/// `table` is null, or points to an `epoc_vocoder` whose functions stay callable until the process ends.
pub unsafe fn linked(table: *const c_void) -> Result<impl Vocoder, VocoderError> {
    // SAFETY: by the caller's promise.
    let plugin = unsafe { Plugin::describe(table.cast()) }?;
    Codecs::new().add(Arc::new(plugin.clone()))?;
    Ok(plugin)
}

/// `epoc_vocoder`, as of version 1.
#[derive(Clone, Copy)]
#[repr(C)]
struct Table {
    size: u32,
    version: u32,
    name: *const c_char,
    parameters: *const c_char,
    frame_ms: u32,
    frame_bytes: u32,
    open: Option<Open>,
    close: Option<Close>,
    encode: Option<Encode>,
    decode: Option<Decode>,
    conceal: Option<Conceal>,
}

type Open = unsafe extern "C" fn(u32, *const c_char) -> *mut c_void;
type Close = unsafe extern "C" fn(*mut c_void);
type Encode = unsafe extern "C" fn(*mut c_void, *const i16, *mut u8) -> i32;
type Decode = unsafe extern "C" fn(*mut c_void, *const u8, *mut i16) -> i32;
type Conceal = unsafe extern "C" fn(*mut c_void, *mut i16) -> i32;

#[derive(Clone)]
struct Plugin {
    name: Arc<str>,
    parameters: Arc<str>,
    frame_ms: u32,
    frame_bytes: usize,
    open: Open,
    close: Close,
    encode: Encode,
    decode: Decode,
    conceal: Option<Conceal>,
}

impl Plugin {
    /// # Safety
    /// `table` is null, or points to an `epoc_vocoder` of any version that is as long as it says.
    unsafe fn describe(table: *const Table) -> Result<Self, VocoderError> {
        if table.is_null() {
            return Err(vocoder_error(format!(
                "{ENTRY} returned NULL: is its licence or its chip missing?"
            )));
        }
        // SAFETY: every version begins with these two fields.
        let [size, version] = unsafe { table.cast::<[u32; 2]>().read_unaligned() };
        if version != VERSION {
            return Err(vocoder_error(format!(
                "it is for interface version {version}, and this terminal has {VERSION}: build it with this epoc_vocoder.h"
            )));
        }
        if (size as usize) < size_of::<Table>() {
            return Err(vocoder_error(format!(
                "its `size` is {size}: set it to sizeof(epoc_vocoder)"
            )));
        }
        // SAFETY: it is at least this long, and any bits are valid in its fields.
        let table = unsafe { table.read_unaligned() };
        let missing = |field| {
            vocoder_error(format!("its `{field}` is NULL: only `parameters` and `conceal` may be"))
        };
        // SAFETY: the header makes both of them C strings, or null.
        let (name, parameters) = unsafe { (text(table.name), text(table.parameters)) };
        Ok(Self {
            name: name.ok_or_else(|| missing("name"))?,
            parameters: parameters.unwrap_or_default(),
            frame_ms: table.frame_ms,
            frame_bytes: table.frame_bytes as usize,
            open: table.open.ok_or_else(|| missing("open"))?,
            close: table.close.ok_or_else(|| missing("close"))?,
            encode: table.encode.ok_or_else(|| missing("encode"))?,
            decode: table.decode.ok_or_else(|| missing("decode"))?,
            conceal: table.conceal,
        })
    }

    fn instance(&self, role: u32, parameters: &str) -> Result<Box<Instance>, VocoderError> {
        let parameters = CString::new(parameters)
            .map_err(|_| vocoder_error("its parameters hold a zero byte"))?;
        // SAFETY: the string outlives the call.
        let state = NonNull::new(unsafe { (self.open)(role, parameters.as_ptr()) });
        Ok(Box::new(Instance {
            state: state.ok_or_else(|| vocoder_error("`open` returned NULL"))?,
            speech: CanaryBuffer::new(pcm::samples(self.frame_length()), 0x5AA5),
            frame: CanaryBuffer::new(self.frame_bytes, 0xA5),
            plugin: self.clone(),
        }))
    }
}

impl Vocoder for Plugin {
    fn name(&self) -> &str {
        &self.name
    }

    fn frame_length(&self) -> Duration {
        Duration::from_millis(self.frame_ms.into())
    }

    fn frame_size(&self) -> Option<usize> {
        Some(self.frame_bytes)
    }

    fn parameters(&self) -> &str {
        &self.parameters
    }

    fn encoder(&self, parameters: &str) -> Result<Box<dyn Encoder>, VocoderError> {
        Ok(self.instance(ENCODER, parameters)?)
    }

    fn decoder(&self, parameters: &str) -> Result<Box<dyn Decoder>, VocoderError> {
        Ok(self.instance(DECODER, parameters)?)
    }
}

/// An open encoder or decoder. The plug-in sees only these buffers, never the caller's.
struct Instance {
    plugin: Plugin,
    state: NonNull<c_void>,
    speech: CanaryBuffer<i16>,
    frame: CanaryBuffer<u8>,
}

// SAFETY: nothing else holds `state`. `with_watchdog` keeps an instance on one thread, as the header promises.
unsafe impl Send for Instance {}

impl Instance {
    fn call(
        &mut self,
        name: &str,
        call: impl FnOnce(*mut c_void, *mut i16, *mut u8) -> i32,
    ) -> Result<(), VocoderError> {
        let status = call(self.state.as_ptr(), self.speech.pointer(), self.frame.pointer());
        match (self.speech.restore_canaries(), self.frame.restore_canaries(), status) {
            (true, ..) => Err(vocoder_error(format!(
                "`{name}` wrote outside its {} samples",
                self.speech.inside().len()
            ))),
            (_, true, _) => Err(vocoder_error(format!(
                "`{name}` wrote outside its {} bytes",
                self.plugin.frame_bytes
            ))),
            (.., 0) => Ok(()),
            _ => Err(vocoder_error(format!("`{name}` returned {status}"))),
        }
    }
}

impl Encoder for Instance {
    fn encode(&mut self, speech: &[i16], coded: &mut [u8]) -> Result<usize, VocoderError> {
        copy(speech, self.speech.inside())?;
        self.frame.inside().fill(0);
        let encode = self.plugin.encode;
        // SAFETY: the instance is open, and each buffer holds one frame.
        self.call("encode", |state, speech, frame| unsafe { encode(state, speech, frame) })?;
        let size = self.plugin.frame_bytes;
        copy(self.frame.inside(), coded.get_mut(..size).unwrap_or_default())?;
        Ok(size)
    }
}

impl Decoder for Instance {
    fn decode(&mut self, coded: &[u8], speech: &mut [i16]) -> Result<(), VocoderError> {
        copy(coded, self.frame.inside())?;
        self.speech.inside().fill(0);
        let decode = self.plugin.decode;
        // SAFETY: the instance is open, and each buffer holds one frame.
        self.call("decode", |state, speech, frame| unsafe { decode(state, frame, speech) })?;
        copy(self.speech.inside(), speech)
    }

    fn conceal(&mut self, _: Option<&[u8]>, speech: &mut [i16]) -> Result<bool, VocoderError> {
        let Some(conceal) = self.plugin.conceal else { return Ok(false) };
        self.speech.inside().fill(0);
        // SAFETY: the instance is open, and the buffer holds one frame.
        self.call("conceal", |state, speech, _| unsafe { conceal(state, speech) })?;
        copy(self.speech.inside(), speech).map(|()| true)
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the instance is open, and is not used again.
        unsafe { (self.plugin.close)(self.state.as_ptr()) }
    }
}

/// A buffer between two canaries (margins of a known value), so that an overrun is harmless and is
/// detected.
struct CanaryBuffer<T> {
    all: Vec<T>,
    canary: Vec<T>,
}

impl<T: Copy + PartialEq> CanaryBuffer<T> {
    /// The canaries are large enough for a plug-in that confuses bits with bytes, or 8000 Hz with
    /// 48000.
    fn new(length: usize, mark: T) -> Self {
        let canary = vec![mark; (8 * length).max(1024)];
        Self { all: vec![mark; length + 2 * canary.len()], canary }
    }

    fn inside(&mut self) -> &mut [T] {
        let end = self.all.len() - self.canary.len();
        &mut self.all[self.canary.len()..end]
    }

    fn pointer(&mut self) -> *mut T {
        self.all.as_mut_ptr().wrapping_add(self.canary.len())
    }

    /// Restores the canaries. Returns whether they had been overwritten.
    fn restore_canaries(&mut self) -> bool {
        let broken = !self.all.starts_with(&self.canary) || !self.all.ends_with(&self.canary);
        if broken {
            self.all.fill(self.canary[0]);
        }
        broken
    }
}

/// # Safety
/// `text` is null, or readable up to its first zero or for [`MAX_TEXT`] bytes.
unsafe fn text(text: *const c_char) -> Option<Arc<str>> {
    let text = NonNull::new(text.cast_mut())?.cast::<u8>();
    // SAFETY: by the caller's promise.
    let bytes =
        (0..MAX_TEXT).map(|at| unsafe { text.add(at).read() }).take_while(|&byte| byte != 0);
    Some(String::from_utf8_lossy(&bytes.collect::<Vec<_>>()).into())
}

fn copy<T: Copy>(from: &[T], to: &mut [T]) -> Result<(), VocoderError> {
    (from.len() == to.len())
        .then(|| to.copy_from_slice(from))
        .ok_or_else(|| vocoder_error("that is not one frame"))
}

fn vocoder_error(reason: impl Into<String>) -> VocoderError {
    VocoderError::new(reason)
}

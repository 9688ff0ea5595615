//! Tests of the example C plug-in, unchanged and with one injected fault at a time.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use tempfile::TempDir;

use super::{check_vocoder, load, with_watchdog};
use crate::Codecs;

fn compile(source: &str) -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let (file, library) = (folder.path().join("plugin.c"), folder.path().join("libplugin.so"));
    std::fs::write(&file, source).unwrap();
    let plugins = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../plugins");
    let mut cc = Command::new("cc");
    cc.args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-I"])
        .arg(plugins)
        .arg(file)
        .arg("-o")
        .arg(&library);
    assert!(cc.status().expect("this test needs a C compiler").success());
    (folder, library)
}

/// The example with `change` made to its description `v`, which may use what `helpers` defines.
fn variant(helpers: &str, change: &str) -> (TempDir, PathBuf) {
    compile(&format!(
        "#define epoc_vocoder_entry original_entry
         #include \"plain-c/dpcm60.c\"
         #undef epoc_vocoder_entry
         #include <unistd.h>
         #define ENCODE int32_t bad(void *c, const int16_t *s, uint8_t *f)
         #define DECODE int32_t bad(void *c, const uint8_t *f, int16_t *s)
         {helpers}
         const epoc_vocoder *epoc_vocoder_entry(void) {{
             static epoc_vocoder v;
             v = *original_entry();
             {change};
             return &v;
         }}"
    ))
}

/// The first failure, as `check: detail`.
fn failure(library: &Path) -> String {
    let failed = check_vocoder(library).into_iter().find(|finding| !finding.passed);
    failed.map(|finding| format!("{}: {}", finding.check, finding.detail)).unwrap_or_default()
}

#[track_caller]
fn assert_fails(library: &Path, check: &str, reason: &str) {
    let failure = failure(library);
    assert!(
        failure.starts_with(check) && failure.contains(reason),
        "wanted {reason:?}, got {failure:?}"
    );
}

#[test]
fn the_example_passes_every_check_and_is_offered_like_any_codec() {
    let (_folder, library) = compile("#include \"plain-c/dpcm60.c\"");
    let findings = check_vocoder(&library);
    assert!(findings.len() == 8 && findings.iter().all(|finding| finding.passed), "{findings:#?}");
    assert_eq!(findings[0].detail, "DPCM60, 252 bytes for each 60 ms, 33600 bit/s");

    let mut codecs = Codecs::new();
    codecs.add(with_watchdog(load(&library).unwrap())).unwrap();
    let format = codecs.offer("dpcm60").unwrap();
    assert_eq!((&*format.name, format.packet_time.as_millis()), ("DPCM60", 60));
    let said: Vec<_> = (0..480).map(|at| (8000.0 * (at as f32 / 3.0).sin()) as i16).collect();
    let (payload, mut heard) =
        (codecs.encoder(&format).unwrap().encode(&said).unwrap(), Vec::new());
    codecs.decoder(&format).unwrap().decode(&payload, &mut heard).unwrap();
    assert!(
        heard.len() == 480
            && said.iter().zip(heard).all(|(said, heard)| said.abs_diff(heard) < 400)
    );
}

#[test]
fn a_newer_plug_in_and_one_without_concealment_are_fine() {
    assert_eq!(failure(&variant("", "v.size += 64; v.conceal = NULL").1), "");
}

#[test]
fn a_file_that_is_not_a_plug_in_is_refused_with_advice() {
    let (folder, library) = compile("int something_else;");
    assert_fails(&library, "loading", "does not export epoc_vocoder_entry");
    assert_fails(&folder.path().join("absent.so"), "loading", "check the path");
    assert_fails(&folder.path().join("plugin.c"), "loading", "must be a shared library");
    assert_fails(folder.path(), "loading", "not a file");
    let unlinked = variant(
        "int32_t vendor_encode(void); ENCODE { encode(c, s, f); return vendor_encode(); }",
        "v.encode = bad",
    );
    assert_fails(&unlinked.1, "loading", "vendor_encode");
}

#[test]
fn a_wrong_description_is_refused_with_advice() {
    for (change, reason) in [
        ("return NULL", "returned NULL"),
        ("v.version = 2", "interface version 2"),
        ("v.size = 8", "sizeof(epoc_vocoder)"),
        ("v.name = NULL", "`name` is NULL"),
        ("v.decode = NULL", "`decode` is NULL"),
        ("v.name = \"A\\r\\na=x\"", "needs a name"),
        ("v.frame_ms = 0", "from 5 to 120"),
        ("v.frame_bytes = -1", "frames of 4294967295 bytes"),
    ] {
        assert_fails(&variant("", change).1, "loading", reason);
    }
}

#[test]
fn each_kind_of_faulty_wiring_is_found() {
    let swap = "DECODE { decode(c, f, s); for (int i = 0; i < 480; i++) s[i] = (uint16_t)s[i] << 8 | (uint16_t)s[i] >> 8; return 0; }";
    let global = "coder all; ENCODE { if (!((coder *)c)->last[0]++) all.previous = 0; return encode(&all, s, f); }";
    let never_recovers = "DECODE { static _Thread_local int bad; bad |= f[0] == 255; return bad ? 0 : decode(c, f, s); }";
    let never_fades =
        "int32_t bad(void *c, int16_t *s) { memcpy(s, ((coder *)c)->last, 960); return 0; }";
    let no_decoder = "void *bad(uint32_t role, const char *p) { return role == EPOC_VOCODER_DECODER ? NULL : open_coder(role, p); }";
    for (helpers, change, check, reason) in [
        ("", "v.frame_bytes = 251", "coding", "`encode` wrote outside its 251 bytes"),
        (
            "DECODE { s[-1] = 0; return decode(c, f, s); }",
            "v.decode = bad",
            "coding",
            "outside its 480 samples",
        ),
        (
            "ENCODE { return encode(c, s, f) - 7; }",
            "v.encode = bad",
            "coding",
            "`encode` returned -7",
        ),
        (no_decoder, "v.open = bad", "coding", "`open` returned NULL"),
        (
            "ENCODE { usleep(60000); return encode(c, s, f); }",
            "v.encode = bad",
            "speed",
            "must stay under 80%",
        ),
        ("", "v.frame_bytes = 1008", "frame sizes", "252 of 1008 bytes"),
        ("", "v.frame_ms = 80", "frame sizes", "480 of 640 samples"),
        (swap, "v.decode = bad", "round trip", "byte order"),
        (global, "v.encode = bad", "independence", "disturbs"),
        (never_recovers, "v.decode = bad", "damaged frames", "must recover"),
        (never_fades, "v.conceal = bad", "concealment", "must fade"),
    ] {
        assert_fails(&variant(helpers, change).1, check, reason);
    }
}

#[test]
fn a_call_that_hangs_fails_and_the_instance_works_again_once_it_returns() {
    let (_folder, library) =
        variant("ENCODE { if (s[0]) usleep(800000); return encode(c, s, f); }", "v.encode = bad");
    let mut encoder = with_watchdog(load(&library).unwrap()).encoder("").unwrap();
    let error = encoder.encode(&[1; 480], &mut [0; 252]).unwrap_err();
    assert_eq!(error.to_string(), "it did not answer within 500 ms");
    let recovers = |_| {
        std::thread::sleep(std::time::Duration::from_millis(20));
        encoder.encode(&[0; 480], &mut [0; 252]) == Ok(252)
    };
    assert!((0..500).any(recovers));
}

#[test]
fn a_vocoder_that_always_hangs_costs_only_a_few_threads() {
    let (_folder, library) = variant(
        "void *bad(uint32_t r, const char *p) { sleep(60); return open_coder(r, p); }",
        "v.open = bad",
    );
    let vocoder = with_watchdog(load(&library).unwrap());
    let errors: Vec<_> = (0..5).map(|_| vocoder.decoder("").err().unwrap().to_string()).collect();
    assert!(
        errors[2].contains("did not answer") && errors[3].contains("earlier calls"),
        "{errors:?}"
    );
}

//! UniFFI's generator, at the version that `epoc-uniffi` uses. `scripts/generate-bindings` runs it.

fn main() {
    uniffi::uniffi_bindgen_main();
}

//! The certificates that we trust.

use std::path::Path;

use rustls::{
    RootCertStore,
    pki_types::{CertificateDer, pem::PemObject},
};
use ureq::tls::Certificate;

/// Several times a system's whole bundle.
const MAX_FILE_BYTES: usize = 4 << 20;

/// Reads one DER certificate, or any number in PEM.
pub(crate) fn from_file(path: &Path) -> Result<Vec<Certificate<'static>>, String> {
    let bytes = crate::file::read(path, MAX_FILE_BYTES).map_err(|error| {
        format!("cannot read {path:?}: {error}; name the CA's certificate file")
    })?;
    let unusable = |why| format!("{path:?} {why}: export the CA's certificate as PEM or DER");

    let text = epoc_wire::text::decode(&bytes);
    let (certificates, fault) = if text.contains("-----BEGIN") {
        // Pasting may indent lines. Joining files may leave a BOM, or no line break, between two
        // certificates.
        let text = text.replace('\u{FEFF}', "").replace("-----BEGIN", "\n-----BEGIN");
        let pem = text.split(['\r', '\n']).map(str::trim).collect::<Vec<_>>().join("\n");
        let certificates: Result<_, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
        (certificates.map_err(|_| unusable("is cut off or damaged"))?, "is damaged")
    } else {
        (vec![CertificateDer::from(bytes.as_slice())], "holds no certificate")
    };
    match RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned()) {
        (0, 0) => Err(unusable("holds no certificate")),
        (0, _) => Err(unusable(fault)),
        _ => Ok(for_ureq(&certificates)),
    }
}

pub(crate) fn from_system() -> Vec<Certificate<'static>> {
    // Android 14 moved its root certificates, and the library searches neither folder.
    let android = ["/apex/com.android.conscrypt/cacerts", "/system/etc/security/cacerts"];
    let folder = android
        .map(Path::new)
        .into_iter()
        .find(|path| cfg!(target_os = "android") && path.is_dir());
    let found = match folder {
        Some(_) => rustls_native_certs::load_certs_from_paths(None, folder),
        None => rustls_native_certs::load_native_certs(),
    };
    if found.certs.is_empty() {
        tracing::warn!(errors = ?found.errors, "found no system root certificates");
    }
    for_ureq(&found.certs)
}

fn for_ureq(certificates: &[CertificateDer<'_>]) -> Vec<Certificate<'static>> {
    certificates.iter().map(|der| Certificate::from_der(der).to_owned()).collect()
}

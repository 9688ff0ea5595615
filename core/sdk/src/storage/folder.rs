//! One file for each record, replaced by renaming.

#[cfg(unix)]
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt, PermissionsExt};
use std::{
    fs::{self, DirBuilder, File, OpenOptions},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
    sync::{Mutex, MutexGuard, PoisonError},
};

#[cfg(unix)]
use rustix::fs::{FlockOperation, flock};

use super::{MAX_RECORD_BYTES, Storage, StorageError};

// The suffixes distinguish our files from any others in the same folder.
const RECORD_SUFFIX: &str = ".epoc";
const TEMPORARY_SUFFIX: &str = ".epoc-tmp";
const LOCK_FILE: &str = "epoc.lock";

/// Storage in a folder that only its owner can read, and only one terminal can have open.
#[derive(Debug)]
pub struct FolderStorage {
    folder: PathBuf,
    /// `None` while the disk has not let us create the folder or its lock file. Each write holds the
    /// mutex, so that two threads do not share a temporary file.
    lock: Mutex<Option<Lock>>,
}

impl FolderStorage {
    /// Creates the folder if need be, and locks it until this value is dropped.
    ///
    /// It opens on a full or read-only disk too. Writes then fail until the disk takes them.
    pub fn open(folder: impl AsRef<Path>) -> Result<Self, StorageError> {
        let given = folder.as_ref();
        // The path is made absolute, so that it does not depend on the current directory.
        let folder = std::path::absolute(given).map_err(|error| unusable(given, error))?;
        let lock = match claim(&folder) {
            Ok(lock) => Some(lock),
            Err(error) if is_unwritable(&folder, &error) => None,
            Err(error) => return Err(unusable(&folder, error)),
        };
        Ok(Self { folder, lock: Mutex::new(lock) })
    }

    /// Nothing is written to a folder that we have not locked.
    fn begin_write(&self) -> Result<MutexGuard<'_, Option<Lock>>, StorageError> {
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.is_none() {
            *lock = Some(claim(&self.folder).map_err(|error| unusable(&self.folder, error))?);
        }
        Ok(lock)
    }

    fn path(&self, name: &str, suffix: &str) -> Result<PathBuf, StorageError> {
        let allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.');
        if !(1..=64).contains(&name.len()) || !name.bytes().all(allowed) {
            return Err(StorageError::Failed(format!(
                "{name:.80?} is not a record name: use 1 to 64 of a-z, 0-9, - and ."
            )));
        }
        Ok(self.folder.join(format!("{name}{suffix}")))
    }

    fn replacement<'a>(
        &'a self,
        name: &str,
        bytes: &'a [u8],
    ) -> Result<Replacement<'a>, StorageError> {
        let (temporary, target) =
            (self.path(name, TEMPORARY_SUFFIX)?, self.path(name, RECORD_SUFFIX)?);
        let file = owner_only().truncate(true).open(&temporary).map_err(failed(&temporary))?;
        Ok(Replacement { folder: &self.folder, temporary, target, file, bytes })
    }
}

impl Storage for FolderStorage {
    fn load(&self, name: &str) -> Result<Option<Vec<u8>>, StorageError> {
        let path = self.path(name, RECORD_SUFFIX)?;
        if is_absent(&path) {
            return Ok(None);
        }
        crate::file::read(&path, MAX_RECORD_BYTES).map(Some).map_err(failed(&path))
    }

    fn store(&self, name: &str, bytes: &[u8]) -> Result<(), StorageError> {
        let _writing = self.begin_write()?;
        let replacement = self.replacement(name, bytes)?;
        Replacement::STEPS.iter().try_for_each(|step| step(&replacement)).map_err(|error| {
            // If this fails too, the next start removes it.
            let _ = fs::remove_file(&replacement.temporary);
            failed(&replacement.target)(error)
        })
    }

    fn remove(&self, name: &str) -> Result<(), StorageError> {
        let path = self.path(name, RECORD_SUFFIX)?;
        // A read-only disk refuses to remove even a file that does not exist.
        if is_absent(&path) {
            return Ok(());
        }
        let _writing = self.begin_write()?;
        match fs::remove_file(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            removed => removed.and_then(|()| sync_folder(&self.folder)).map_err(failed(&path)),
        }
    }
}

/// Creates the folder, locks it and tidies it.
fn claim(folder: &Path) -> io::Result<Lock> {
    create_folder(folder)?;
    let path = folder.join(LOCK_FILE);
    // A file that can only be read can still be locked.
    let file = owner_only().open(&path).or_else(|error| File::open(&path).map_err(|_| error))?;
    let lock = Lock::take(file)?;
    match tidy(folder) {
        Err(error) if !is_unwritable(folder, &error) => Err(error),
        _ => Ok(lock),
    }
}

/// Whether the disk is full or read-only. A folder that we may not even create is a wrong setting.
fn is_unwritable(folder: &Path, error: &io::Error) -> bool {
    match error.kind() {
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::ReadOnlyFilesystem => true,
        ErrorKind::PermissionDenied => fs::read_dir(folder).is_ok(),
        _ => false,
    }
}

fn is_absent(path: &Path) -> bool {
    fs::symlink_metadata(path).is_err_and(|error| error.kind() == ErrorKind::NotFound)
}

fn unusable(folder: &Path, error: io::Error) -> StorageError {
    match error.kind() {
        ErrorKind::WouldBlock => StorageError::InUse { folder: folder.into() },
        _ => StorageError::Failed(format!(
            "cannot use the state folder {}: {error}; set storage.dir to a folder that can be written",
            folder.display()
        )),
    }
}

/// The system releases it when the process dies.
#[derive(Debug)]
struct Lock(File);

impl Lock {
    fn take(file: File) -> io::Result<Self> {
        // On Android, the standard library's file locks always fail.
        #[cfg(unix)]
        flock(&file, FlockOperation::NonBlockingLockExclusive)?;
        #[cfg(not(unix))]
        file.try_lock()?;
        Ok(Self(file))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough: a child process that the host is just starting shares the open
        // file.
        #[cfg(unix)]
        let _ = flock(&self.0, FlockOperation::Unlock);
        #[cfg(not(unix))]
        let _ = self.0.unlock();
    }
}

/// A record that is being written.
struct Replacement<'a> {
    folder: &'a Path,
    temporary: PathBuf,
    target: PathBuf,
    file: File,
    bytes: &'a [u8],
}

type Step = fn(&Replacement<'_>) -> io::Result<()>;

impl Replacement<'_> {
    /// A power cut between any two of these steps leaves the old record or the new.
    const STEPS: [Step; 4] = [
        |new| (&new.file).write_all(new.bytes),
        |new| new.file.sync_all(),
        |new| fs::rename(&new.temporary, &new.target),
        |new| sync_folder(new.folder),
    ];
}

fn failed(path: &Path) -> impl Fn(io::Error) -> StorageError {
    move |error| StorageError::Failed(format!("{}: {error}", path.display()))
}

fn owner_only() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.write(true).create(true);
    #[cfg(unix)]
    options.mode(0o600);
    options
}

/// Also flushes the parent folders, because a stored stun is lost if a folder on its path is lost.
fn create_folder(folder: &Path) -> io::Result<()> {
    let missing = folder.ancestors().take_while(|path| !path.exists()).count();
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    builder.mode(0o700);
    builder.recursive(true).create(folder)?;
    folder.ancestors().skip(1).take(missing).try_for_each(sync_folder)
}

/// Only Unix lets a folder be opened and flushed.
fn sync_folder(folder: &Path) -> io::Result<()> {
    if cfg!(unix) { File::open(folder)?.sync_all() } else { Ok(()) }
}

/// Removes unfinished writes, and makes the folder owner-only unless it holds other files too.
fn tidy(folder: &Path) -> io::Result<()> {
    let mut shared = false;
    for entry in fs::read_dir(folder)? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.ends_with(TEMPORARY_SUFFIX) {
            fs::remove_file(entry.path())?;
        } else if name != LOCK_FILE && !name.ends_with(RECORD_SUFFIX) {
            shared = true;
        }
    }
    #[cfg(unix)]
    if !shared && let Err(error) = fs::set_permissions(folder, fs::Permissions::from_mode(0o700)) {
        // An SD card has no permissions. The terminal must still start.
        tracing::warn!(?folder, %error, "cannot make the state folder owner-only");
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn names(folder: &Path) -> Vec<String> {
        let entries = fs::read_dir(folder).unwrap();
        let mut names: Vec<_> =
            entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names
    }

    #[test]
    fn a_power_cut_at_any_step_leaves_the_old_record_or_the_new_and_no_temporary_file() {
        let expected = [&b"old"[..], b"old", b"old", b"newer", b"newer"];
        assert_eq!(expected.len(), Replacement::STEPS.len() + 1);
        for (steps, expected) in expected.into_iter().enumerate() {
            let folder = tempfile::tempdir().unwrap();
            let storage = FolderStorage::open(&folder).unwrap();
            storage.store("outbox", b"old").unwrap();
            let replacement = storage.replacement("outbox", b"newer").unwrap();
            Replacement::STEPS[..steps].iter().for_each(|step| step(&replacement).unwrap());
            drop(replacement);
            drop(storage);

            let storage = FolderStorage::open(&folder).unwrap();
            assert_eq!(storage.load("outbox").unwrap().unwrap(), expected);
            assert_eq!(names(folder.path()), ["epoc.lock", "outbox.epoc"]);
        }
    }

    #[test]
    fn a_folder_serves_one_terminal_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let first = FolderStorage::open(&folder).unwrap();
        let refusal = FolderStorage::open(&folder).unwrap_err();
        assert_eq!(refusal, StorageError::InUse { folder: folder.path().into() });
        drop(first);
        FolderStorage::open(&folder).unwrap();
    }

    #[test]
    fn absent_is_not_the_same_as_unreadable() {
        let folder = tempfile::tempdir().unwrap();
        let storage = FolderStorage::open(&folder).unwrap();
        assert_eq!(storage.load("stunned"), Ok(None));
        assert_eq!(storage.remove("stunned"), Ok(()));
        fs::create_dir(folder.path().join("stunned.epoc")).unwrap();
        assert!(storage.load("stunned").unwrap_err().to_string().contains("stunned.epoc"));
        assert!(storage.store("stunned", b"").is_err());
        assert_eq!(names(folder.path()), ["epoc.lock", "stunned.epoc"]);
    }

    #[test]
    fn a_name_cannot_leave_the_folder() {
        let parent = tempfile::tempdir().unwrap();
        let storage = FolderStorage::open(parent.path().join("state")).unwrap();
        assert!(storage.store("../outside", b"").is_err());
        assert_eq!(names(parent.path()), ["state"]);
    }

    #[cfg(unix)]
    #[test]
    fn our_folder_and_files_are_owner_only_and_a_shared_folder_is_left_alone() {
        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        let open_up = |path: &Path| fs::set_permissions(path, PermissionsExt::from_mode(0o755));
        let shared = tempfile::tempdir().unwrap();
        let ours = shared.path().join("epoc-state/32820200");
        FolderStorage::open(&ours).unwrap().store("outbox", b"").unwrap();
        assert_eq!((mode(&ours), mode(&ours.join("outbox.epoc"))), (0o700, 0o600));

        open_up(&ours).unwrap();
        FolderStorage::open(&ours).unwrap();
        assert_eq!(mode(&ours), 0o700);

        open_up(shared.path()).unwrap();
        fs::write(shared.path().join("notes.tmp"), "theirs").unwrap();
        FolderStorage::open(&shared).unwrap();
        assert_eq!(mode(shared.path()), 0o755);
        assert_eq!(names(shared.path()), ["epoc-state", "epoc.lock", "notes.tmp"]);
    }
}

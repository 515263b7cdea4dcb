//! The VINTF manifests, kept current.

use crate::runtime::clock::Moment;
use crate::runtime::logging::{self, Topic};
use android_image::vintf::{ApexStamp, Declarations};
use android_image::{FileError, Image, Recipe};
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::{Release, Uid};
use foldhash::HashSet;
use std::os::unix::fs::MetadataExt;
use std::time::{Duration, Instant};

/// How stale the accessors may be for a lookup, which should not cost a `stat` each.
const LOOKUP_STALENESS: Duration = Duration::from_millis(100);

/// A change to another file can mend a bad one, so now and then all are read again. The pause is
/// at least this long, and this many times as long as the reading took.
const RETRY_PAUSE: Duration = Duration::from_secs(1);
const RETRY_FACTOR: u32 = 100;
const WATCHED_FILES: usize = 8;

/// What changes when a file does.
type FileStamp = Option<(u64, u64, i64, i64)>;

/// When to read a void manifest again.
#[derive(Debug)]
struct Retry {
    bad_files: Vec<FileStamp>,
    due: Instant,
}

fn stamps(errors: &[FileError]) -> Vec<FileStamp> {
    let stamp = |error: &FileError| {
        let file = error.file.metadata().ok()?;
        Some((file.ino(), file.size(), file.ctime(), file.ctime_nsec()))
    };
    errors.iter().take(WATCHED_FILES).map(stamp).collect()
}

/// Read at first use, and again when the APEX list changes or a bad file may have been mended.
#[derive(Debug)]
pub struct Vintf {
    pub recipe: Recipe,
    image: Image,
    dialect: Dialect,
    declarations: Declarations,
    stamp: ApexStamp,
    checked: Option<Moment>,
    retry: Option<Retry>,
}

impl Vintf {
    pub fn new(recipe: Recipe, image: Image, dialect: Dialect) -> Vintf {
        let declarations = Declarations::default();
        let stamp = ApexStamp::new(image.clone(), dialect.release);
        Vintf { recipe, image, dialect, declarations, stamp, checked: None, retry: None }
    }

    pub fn image(&self) -> &Image {
        &self.image
    }

    pub fn is_used(&self) -> bool {
        self.dialect.is_aidl() && self.dialect.partition != Partition::Vendor
    }

    pub fn current(&mut self) -> &Declarations {
        if !self.is_used() {
            return &self.declarations;
        }
        let first_use = self.checked.replace(Moment::now()).is_none();
        if self.stamp.update() || first_use || self.may_be_mended() {
            self.read();
        }
        &self.declarations
    }

    fn may_be_mended(&self) -> bool {
        self.retry.as_ref().is_some_and(|retry| {
            Instant::now() >= retry.due || stamps(self.declarations.errors()) != retry.bad_files
        })
    }

    fn read(&mut self) {
        let start = Instant::now();
        let fresh = Declarations::of(&self.image.afresh(), self.dialect);
        let known = &self.declarations;
        log_news("ignoring a whole VINTF manifest", fresh.errors(), known.errors());
        log_news("VINTF", fresh.warnings(), known.warnings());
        let due = Instant::now() + RETRY_PAUSE.max(start.elapsed() * RETRY_FACTOR);
        let is_void = !fresh.errors().is_empty();
        self.retry = is_void.then(|| Retry { bad_files: stamps(fresh.errors()), due });
        self.declarations = fresh;
    }

    /// Whether a VINTF-stable binder may have this name.
    pub fn allows_stable(&mut self, name: &str) -> bool {
        !self.is_used() || self.current().find(name).is_some()
    }

    fn can_have_accessor(&self, name: &str) -> bool {
        self.dialect.release >= Release::V15Qpr1 && name.contains('/')
    }

    pub fn accessor(&mut self, name: &str) -> Option<String> {
        if !self.can_have_accessor(name) {
            return None;
        }
        self.current().accessor(name).map(String::from)
    }

    pub fn recent_accessor(&mut self, name: &str) -> Option<String> {
        let is_recent = |checked: Moment| checked.elapsed() < LOOKUP_STALENESS;
        if self.can_have_accessor(name) && self.checked.is_some_and(is_recent) {
            return self.declarations.accessor(name).map(String::from);
        }
        self.accessor(name)
    }
}

/// The files may be read again and again, but each fault is logged once.
fn log_news(what: &str, faults: &[FileError], known: &[FileError]) {
    let known = HashSet::<&FileError>::from_iter(known);
    for fault in faults.iter().filter(|fault| !known.contains(fault)) {
        logging::throttled(Topic::Failure, Uid::ROOT, format_args!("{what}: {fault}"));
    }
}

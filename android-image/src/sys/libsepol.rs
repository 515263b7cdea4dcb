//! The host's libsepol. It is looked for at run time, so that no build needs it.

use super::limited::{run_limited, Limits};
use binder_ipc::report::Permission;
use std::ffi::{c_char, c_int, c_void, CStr, CString};
use std::ptr::null_mut;
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};

const DENIED_BY_TYPE: u32 = 1;
const MAX_COMPLAINT: usize = 600;

type Opaque = *mut c_void;

#[repr(C)]
#[derive(Default)]
struct Vectors {
    allowed: u32,
    decided: u32,
    audit_if_allowed: u32,
    audit_if_denied: u32,
    sequence: u32,
}

macro_rules! functions {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        struct Functions {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: libloading::Library,
        }

        impl Functions {
            fn find() -> Result<Functions, libloading::Error> {
                // SAFETY: libsepol has no initialiser, and each type is that in its headers. The
                // pointers live beside the library.
                unsafe {
                    let library = libloading::Library::new("libsepol.so.2")?;
                    Ok(Functions {
                        $($name: *library.get(stringify!($name).as_bytes())?,)*
                        _library: library,
                    })
                }
            }
        }
    };
}

functions! {
    sepol_debug(c_int);
    sepol_policy_kern_vers_max() -> c_int;
    sepol_polcap_getnum(*const c_char) -> c_int;
    sepol_set_policydb_from_file(*mut libc::FILE) -> c_int;
    sepol_string_to_security_class(*const c_char, *mut u16) -> c_int;
    sepol_string_to_av_perm(u16, *const c_char, *mut u32) -> c_int;
    sepol_context_to_sid(*const c_char, usize, *mut u32) -> c_int;
    sepol_compute_av_reason(u32, u32, u16, u32, *mut Vectors, *mut u32) -> c_int;
    sepol_policydb_to_image(Opaque, Opaque, *mut Opaque, *mut usize) -> c_int;
    sepol_policydb_free(Opaque);
    cil_set_log_handler(extern "C" fn(c_int, *const c_char));
    cil_db_init(*mut Opaque);
    cil_db_destroy(*mut Opaque);
    cil_set_multiple_decls(Opaque, c_int);
    cil_set_disable_neverallow(Opaque, c_int);
    cil_set_attrs_expand_generated(Opaque, c_int);
    cil_add_file(Opaque, *const c_char, *const c_char, usize) -> c_int;
    cil_compile(Opaque) -> c_int;
    cil_build_policydb(Opaque, *mut Opaque) -> c_int;
}

fn functions() -> Result<&'static Functions, String> {
    static FOUND: OnceLock<Result<Functions, String>> = OnceLock::new();
    let find = || {
        if cfg!(target_feature = "crt-static") {
            return Err("a static program cannot load libsepol: build with `make build`".into());
        }
        let functions = Functions::find().map_err(|why| {
            format!("this needs libsepol 3.4 or later (package libsepol2): {why}")
        })?;
        // SAFETY: it sets a flag. Its messages would go straight to standard error.
        unsafe { (functions.sepol_debug)(0) };
        Ok(functions)
    };
    FOUND.get_or_init(find).as_ref().map_err(String::clone)
}

pub fn knows_capability(name: &str) -> bool {
    let (Ok(library), Ok(name)) = (functions(), CString::new(name)) else { return false };
    // SAFETY: it looks a C string up in a constant table.
    unsafe { (library.sepol_polcap_getnum)(name.as_ptr()) >= 0 }
}

#[derive(Clone, Copy, Debug)]
pub struct Sid(u32);

/// The numbers that the loaded policy gives `service_manager` and its permissions.
#[derive(Clone, Copy, Debug)]
pub struct Class {
    number: u16,
    bits: [u32; 3],
}

pub struct Answer {
    pub is_granted: bool,
    pub is_constrained: bool,
    pub is_audited: bool,
}

/// The library's one policy, for one thread at a time.
pub struct Libsepol {
    functions: &'static Functions,
    has_policy: MutexGuard<'static, bool>,
}

impl Libsepol {
    pub fn lock() -> Result<Libsepol, String> {
        static HAS_POLICY: Mutex<bool> = Mutex::new(false);
        let has_policy = HAS_POLICY.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(Libsepol { functions: functions()?, has_policy })
    }

    pub fn newest_version(&self) -> u32 {
        // SAFETY: it returns a constant.
        unsafe { (self.functions.sepol_policy_kern_vers_max)() as u32 }
    }

    /// The library gives no way to free the policy that this replaces.
    pub fn load(&mut self, image: &[u8]) -> Result<Class, String> {
        // SAFETY: the stream only reads `image`, and is closed before that goes.
        *self.has_policy = unsafe {
            let stream =
                libc::fmemopen(image.as_ptr().cast_mut().cast(), image.len(), c"r".as_ptr());
            if stream.is_null() {
                return Err("out of memory".into());
            }
            let status = (self.functions.sepol_set_policydb_from_file)(stream);
            libc::fclose(stream);
            status == 0
        };
        if !*self.has_policy {
            return Err("libsepol cannot read the policy: it is damaged, or too new".into());
        }
        self.class().ok_or(
            "the policy lacks the class service_manager, or one of add, find and list".into(),
        )
    }

    fn class(&self) -> Option<Class> {
        let mut class = Class { number: 0, bits: [0; 3] };
        for (bit, permission) in class.bits.iter_mut().zip(Permission::ALL) {
            (class.number, *bit) = self.permission("service_manager", permission.name())?;
        }
        Some(class)
    }

    /// The number of the class, and the bit of its permission.
    pub fn permission(&self, class: &str, permission: &str) -> Option<(u16, u32)> {
        let Functions {
            sepol_string_to_security_class: find_class,
            sepol_string_to_av_perm: find_bit,
            ..
        } = self.functions;
        let class = CString::new(class).ok().filter(|_| *self.has_policy)?;
        let permission = CString::new(permission).ok()?;
        let (mut number, mut bit) = (0, 0);
        // SAFETY: a policy is loaded, the name is a C string, and one number is written.
        succeeded(unsafe { find_class(class.as_ptr(), &mut number) })?;
        // SAFETY: as above.
        succeeded(unsafe { find_bit(number, permission.as_ptr(), &mut bit) })?;
        Some((number, bit))
    }

    pub fn sid(&mut self, label: &str) -> Option<Sid> {
        // For `<<none>>` the library has no context to work on.
        let is_askable = *self.has_policy && label.split(':').count() >= 3;
        let text = CString::new(label).ok().filter(|_| is_askable)?;
        let mut sid = 0;
        // SAFETY: a policy is loaded, the text has that length, and one number is written.
        succeeded(unsafe {
            (self.functions.sepol_context_to_sid)(text.as_ptr(), label.len(), &mut sid)
        })?;
        Some(Sid(sid))
    }

    pub fn compute(
        &self,
        source: Sid,
        target: Sid,
        class: Class,
        what: Permission,
    ) -> Option<Answer> {
        self.compute_bit(source, target, class.number, class.bits[what as usize])
    }

    pub fn compute_bit(&self, source: Sid, target: Sid, class: u16, bit: u32) -> Option<Answer> {
        if !*self.has_policy {
            return None;
        }
        let compute = self.functions.sepol_compute_av_reason;
        let mut vectors = Vectors::default();
        let mut reason = 0;
        // SAFETY: a policy is loaded. The library checks the numbers, and writes the two results.
        succeeded(unsafe { compute(source.0, target.0, class, bit, &mut vectors, &mut reason) })?;
        let is_granted = vectors.allowed & bit != 0;
        let audited = if is_granted { vectors.audit_if_allowed } else { vectors.audit_if_denied };
        Some(Answer {
            is_granted,
            is_constrained: !is_granted && reason & DENIED_BY_TYPE == 0,
            is_audited: audited & bit != 0,
        })
    }
}

fn succeeded(status: c_int) -> Option<()> {
    (status == 0).then_some(())
}

static COMPLAINT: Mutex<String> = Mutex::new(String::new());

extern "C" fn note_complaint(_level: c_int, text: *const c_char) {
    // SAFETY: the library passes a C string.
    let text = unsafe { CStr::from_ptr(text) }.to_string_lossy();
    let mut complaint = COMPLAINT.lock().unwrap_or_else(PoisonError::into_inner);
    if complaint.len() < MAX_COMPLAINT {
        complaint.push_str(&text);
    }
}

/// Compiles CIL files, each a name and its text, as Android's init does.
///
/// A few lines can make the compiler use any amount of time and memory, so it runs in a process of
/// its own, with limits that grow with the text.
pub fn compile(files: &[(String, String)]) -> Result<Vec<u8>, String> {
    let library = functions()?;
    let mebibytes = files.iter().map(|(_, text)| text.len() as u64).sum::<u64>() >> 20;
    let limits = Limits { seconds: 3 + 10 * mebibytes, mebibytes: 256 + 128 * mebibytes };
    run_limited(limits, || compile_here(library, files)).unwrap_or_else(|| {
        let Limits { seconds, mebibytes } = limits;
        Err(format!(
            "compiling it takes more than the limit for its size, {seconds} s or {mebibytes} MiB"
        ))
    })
}

fn compile_here(library: &Functions, files: &[(String, String)]) -> Result<Vec<u8>, String> {
    let mut database = null_mut();
    // SAFETY: the database is made first and destroyed last. Only this thread uses the compiler.
    let image = unsafe {
        (library.cil_set_log_handler)(note_complaint);
        (library.cil_db_init)(&mut database);
        (library.cil_set_multiple_decls)(database, 1);
        (library.cil_set_disable_neverallow)(database, 1);
        (library.cil_set_attrs_expand_generated)(database, 1);
        let image = build(library, database, files);
        (library.cil_db_destroy)(&mut database);
        image
    };
    let complaint = std::mem::take(&mut *COMPLAINT.lock().unwrap_or_else(PoisonError::into_inner));
    let complaint = complaint.trim().replace('\n', "; ");
    image.ok_or(format!(
        "it is no compiled policy, and this host's libsepol cannot compile it as CIL: {complaint}"
    ))
}

/// # Safety
/// `database` must be a live CIL database.
unsafe fn build(
    library: &Functions,
    database: Opaque,
    files: &[(String, String)],
) -> Option<Vec<u8>> {
    for (name, text) in files {
        let name = CString::new(name.as_str()).ok()?;
        // SAFETY: the library copies the name, and that many bytes of the text.
        succeeded(unsafe {
            (library.cil_add_file)(database, name.as_ptr(), text.as_ptr().cast(), text.len())
        })?;
    }
    let mut policy = null_mut();
    let mut start = null_mut();
    let mut length = 0;
    // SAFETY: each result is used only if its call succeeded. The image is `length` bytes from
    // `malloc`, and is copied before it is freed.
    unsafe {
        succeeded((library.cil_compile)(database))?;
        succeeded((library.cil_build_policydb)(database, &mut policy))?;
        let status = (library.sepol_policydb_to_image)(null_mut(), policy, &mut start, &mut length);
        (library.sepol_policydb_free)(policy);
        succeeded(status)?;
        let image = std::slice::from_raw_parts(start.cast::<u8>(), length).to_vec();
        libc::free(start);
        Some(image)
    }
}

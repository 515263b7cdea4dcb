//! The steps of starting.

use super::fatal::Fatal;
use super::options::Options;
use crate::access::{own_uid, Access, ContextsSource, Settings};
use crate::manager::{Manager, Starter, Vintf};
use crate::runtime::driver::Driver;
use crate::runtime::{logging, platform};
use crate::server::Server;
use crate::wire::Served;
use android_image::Image;
use binder_ipc::dialect::{Dialect, Partition};
use binder_ipc::{Device, OpenError, Release};
use nix::errno::Errno;
use std::path::Path;
use std::process::ExitCode;
use std::thread;
use std::time::Duration;

const LEGACY_MAPPING: usize = 128 << 10;
/// The driver lets go of a dead manager's claim a moment after it exits.
const CLAIM_RETRIES: u32 = 50;
const CLAIM_PAUSE: Duration = Duration::from_millis(10);

/// Runs the daemon. But for `--check`, it returns only if it cannot start or its device fails.
pub fn run(options: &Options) -> ExitCode {
    let image = options.image.open();
    let partition = options.partition(image.as_ref().ok());
    logging::init(partition);
    std::panic::set_hook(Box::new(|panic| log::error!("{panic}")));
    let outcome = image.map_err(Fatal::Image).and_then(|image| serve(options, image, partition));
    let Err(fatal) = outcome else { return ExitCode::SUCCESS };
    log::error!("{fatal}");
    ExitCode::from(fatal.exit_code())
}

fn serve(options: &Options, image: Image, partition: Partition) -> Result<(), Fatal> {
    #[cfg(not(target_os = "android"))]
    if options.check {
        return Ok(options.files.check()?);
    }
    #[cfg(not(target_os = "android"))]
    for note in image.all_notes().into_iter().chain(unchosen_sku(&image)) {
        log::warn!("{note}");
    }
    let served = &choose_protocol(options, &image, partition)?;
    let dialect = served.dialect();

    let device = open(options, served)?;
    let files = options.service_contexts.clone();
    let (mut access, choice) = Access::new(Settings {
        mode: options.selinux,
        contexts: ContextsSource { files, image: image.clone(), dialect },
        #[cfg(not(target_os = "android"))]
        files: options.files.clone(),
    })?;
    claim_handle_zero(options, &device, &mut access)?;
    let vintf = Vintf::new(options.image.recipe(), image, dialect);
    let starter = Starter::new(options.start_command.clone());
    #[cfg(not(target_os = "android"))]
    let starter = starter.for_boot(options.for_boot);
    let mut manager = Manager::new(Driver::new(&device), served, access, vintf, starter);
    if dialect.is_aidl() {
        manager.register_self();
    }

    let device_path = options.device.display();
    let evidence = &served.evidence;
    log::info!("serving {served} on {device_path}. The protocol comes from {evidence}. {choice}");
    if let Err(error) = platform::announce_ready(dialect.release, partition) {
        log::error!("cannot announce that it is ready: {error}");
    }
    let errno = Server::new(manager, served).run();
    Err(Fatal::Device(options.device.clone(), errno))
}

#[cfg(not(target_os = "android"))]
fn unchosen_sku(image: &Image) -> Option<String> {
    use android_image::vintf::Sku;
    let names = Vec::from_iter(Sku::Vendor.variants(image).into_iter().map(|(name, _)| name));
    let is_needed = !names.is_empty() && !Sku::Vendor.has_manifest(image);
    is_needed.then(|| {
        format!("no HAL of the vendor is declared until --sku names one of {}", names.join(", "))
    })
}

/// The release that this partition's clients speak: the one that the build names, else the
/// image's, else none.
pub fn system_release(root: &Path, partition: Partition) -> Result<Option<Release>, String> {
    if let Some(release) = android_image::built_for()? {
        return Ok(Some(release));
    }
    let detected = android_image::detect(&Image::at(root), partition);
    Ok(detected.map(|detected| detected.protocol.dialect().release))
}

fn choose_protocol(
    options: &Options,
    image: &Image,
    partition: Partition,
) -> Result<Served, Fatal> {
    let pinned = |release, evidence| Ok(Served::only(Dialect { release, partition }, evidence));
    if let Some(release) = options.android {
        return pinned(release, "--android");
    }
    match android_image::built_for() {
        Ok(Some(release)) => return pinned(release, "the build's SERVICEMANAGER_ANDROID_RELEASE"),
        Ok(None) => {}
        Err(why) if platform::IS_ANDROID => log::warn!("{why}"),
        Err(why) => return Err(Fatal::Release(why)),
    }
    let Some(detected) = android_image::detect(image, partition) else {
        return Ok(Served::mixed(partition));
    };
    if detected.is_newer_than_known {
        log::warn!("{}", android_image::NEWER_THAN_KNOWN);
    }
    Ok(Served::only(detected.protocol, detected.evidence))
}

fn open(options: &Options, served: &Served) -> Result<Device, OpenError> {
    let Dialect { partition, .. } = served.dialect();
    let is_aidl = served.dialect().is_aidl();
    let size = if is_aidl { Device::default_mapping() } else { LEGACY_MAPPING };
    let opened = Device::open(&options.device, size);
    // Kernels of the legacy era may lack /dev/vndbinder, and init would restart us without end.
    let serves_legacy = !is_aidl || served.is_mixed;
    match opened {
        Err(error) if partition == Partition::Vendor && serves_legacy => {
            log::warn!("{error}; sleeping for ever, as the stock vendor daemon does");
            loop {
                thread::park();
            }
        }
        opened => opened,
    }
}

fn claim_handle_zero(options: &Options, device: &Device, access: &mut Access) -> Result<(), Fatal> {
    let mut retries = 0;
    let mut is_waiting = false;
    loop {
        // Under any other security module, a node that asks for labels may get no calls at all.
        let claimed = match access.kernel_sends_labels() {
            true => device.become_context_manager_with_labels(),
            false => device.become_context_manager(),
        };
        let path = options.device.clone();
        match claimed {
            Ok(()) => return Ok(()),
            Err(Errno::EBUSY) if retries < CLAIM_RETRIES => {
                retries += 1;
                thread::sleep(CLAIM_PAUSE);
            }
            Err(Errno::EBUSY) if platform::is_started_by_init() => {
                if !is_waiting {
                    log::error!("{}; waiting for it to go", Fatal::Busy(path));
                    is_waiting = true;
                }
                thread::sleep(CLAIM_PAUSE * CLAIM_RETRIES);
            }
            Err(Errno::EBUSY) => return Err(Fatal::Busy(path)),
            // An old kernel does not know the ioctl, and an old policy may not allow it. Any other
            // refusal comes again.
            Err(errno) if access.kernel_sends_labels() => {
                let remedy = access.label_callers_by_pid();
                log::warn!("this kernel cannot send callers' labels ({errno}): {remedy}");
            }
            Err(Errno::EPERM) => return Err(Fatal::OtherUid(path, own_uid())),
            Err(Errno::EACCES) => return Err(Fatal::Forbidden(path)),
            Err(errno) => return Err(Fatal::Device(path, errno)),
        }
    }
}
